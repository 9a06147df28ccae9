package splice

import (
	"errors"
	"io"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestCloseResetsOpenPairsAndLaterOnes(t *testing.T) {
	relay := newRelay(t)
	open := newLegs(t).start(relay, nil)
	open.a.send(t, []byte("half a message"))
	open.b.expect(t, []byte("half a message"))
	relay.Close()
	for _, j := range []*joined{open, newLegs(t).start(relay, nil)} {
		if err := j.result(t).Err; !errors.Is(err, ErrStopped) {
			t.Errorf("the pair ended with %v, want %v", err, ErrStopped)
		}
		j.a.expectEnd(t, unix.ECONNRESET)
		j.b.expectEnd(t, unix.ECONNRESET)
	}
}

func TestJoinOwnsBothSocketsAfterAnError(t *testing.T) {
	relay, a := newRelay(t), newLeg(t)
	notTCP, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	must(t, err)
	before := openDescriptors(t)
	var result Result
	relay.Join(1, End{FD: a.fd}, End{FD: notTCP}, func(r Result) { result = r })
	if closed := before - openDescriptors(t); result.Err == nil || closed != 2 {
		t.Errorf("the error is %v and %d descriptors were closed, want an error and 2", result.Err, closed)
	}
	a.expectEnd(t, unix.ECONNRESET)
}

func TestIdlePairsOwnOnlyTheirSocketsAndEndedOnesNothing(t *testing.T) {
	const pairs, perPair = 30, 4 // the peers' sockets count too
	time.Sleep(time.Millisecond) // starts Go's own poller
	atFirst := openDescriptors(t)
	set := openPipes(t, pipes)
	relay := relayWith(t, set)
	empty := openDescriptors(t)

	var all []*joined
	for range pairs {
		j := newLegs(t).start(relay, nil)
		j.a.send(t, []byte("hello"))
		j.b.expect(t, []byte("hello"))
		all = append(all, j)
	}
	if got, most := openDescriptors(t)-empty, pairs*perPair; got > most {
		t.Errorf("%d idle pairs take %d descriptors, want at most %d", pairs, got, most)
	}

	all[0].a.fill(t) // ends with bytes in its pipe
	for i, j := range all {
		if i%2 == 0 {
			j.b.reset(t)
		} else {
			must(t, j.b.Close())
			j.a.expectEnd(t, io.EOF)
		}
		must(t, j.a.Close())
		j.result(t)
	}
	waitUntil(t, "only the pipes are left", func() bool { return openDescriptors(t) <= empty })
	relay.Close()
	set.Close()
	if left := openDescriptors(t) - atFirst; left != 0 {
		t.Errorf("%d descriptors outlived the relay", left)
	}
}
