package splice

import (
	"errors"
	"io"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestResetFollowsTheBytesBeforeIt(t *testing.T) {
	for name, size := range map[string]int{"no bytes": 0, "some bytes": 30 << 10} {
		t.Run(name, func(t *testing.T) {
			j, data := newLegs(t), payload(size)
			j.a.send(t, data)
			waitUntil(t, "the bytes are acknowledged", func() bool { return j.a.unacknowledged(t) == 0 })
			j.a.reset(t)
			j.start(newRelay(t), nil)
			j.b.expect(t, data)
			j.b.expectEnd(t, unix.ECONNRESET)
			if r := j.result(t); !errors.Is(r.Err, unix.ECONNRESET) || r.Written[1] != int64(size) {
				t.Errorf("the result is %+v, want a reset after %d bytes", r, size)
			}
		})
	}
}

func TestResetWaitsForASlowLink(t *testing.T) {
	t.Parallel()
	gate, data := &budgetGate{}, payload(5*portion)
	j := join(t, gate)
	j.a.send(t, data)
	waitUntil(t, "the bytes are acknowledged", func() bool { return j.a.unacknowledged(t) == 0 })
	j.a.reset(t)
	j.b.send(t, []byte("a receiver that talks, but is not stuck"))
	time.Sleep(deadlockTimeout + 300*time.Millisecond)
	gate.budget.Store(1 << 20)
	j.b.expect(t, data)
	j.b.expectEnd(t, unix.ECONNRESET)
}

func TestResetWaitsForAReaderThatPauses(t *testing.T) {
	t.Parallel()
	j := join(t, nil)
	taken := j.a.fill(t)
	j.a.reset(t)
	time.Sleep(deadlockTimeout + 300*time.Millisecond)
	j.b.expect(t, taken)
	j.b.expectEventualReset(t)
}

func TestResetFreesAReceiverThatIsStuckWriting(t *testing.T) {
	t.Parallel()
	j := join(t, nil)
	j.a.fill(t)
	j.b.fill(t)
	j.a.reset(t)
	if j.result(t).Err == nil {
		t.Error("the pair ended cleanly")
	}
	j.b.expectEventualReset(t)
}

func TestResetOfAReceiverReachesItsBlockedSender(t *testing.T) {
	j := join(t, nil)
	j.a.fill(t)
	j.b.reset(t)
	j.a.expectEnd(t, unix.ECONNRESET)
}

func TestResetAfterAHalfCloseEndsThePair(t *testing.T) {
	j := join(t, nil)
	must(t, j.a.CloseWrite())
	j.b.expectEnd(t, io.EOF)
	j.b.reset(t)
	j.a.expectEnd(t, unix.ECONNRESET)
	if j.result(t).Err == nil {
		t.Error("the pair ended cleanly")
	}
}

func TestResetGivesUpOnAReceiverThatTakesNothing(t *testing.T) {
	j := newLegs(t)
	p := newPair(j.id, End{FD: j.a.fd}, End{FD: j.b.fd}, func(Result) {})
	defer p.close(ErrStopped)
	p.sockets[0].fail(unix.ECONNRESET)
	l := &loop{now: 1}
	if wait, over := p.advance(l); over || wait > latestLook {
		t.Fatalf("at first the wait is %v and over is %t", wait, over)
	}
	l.now = p.progressAt + resetTimeout/2
	if wait, over := p.advance(l); over || wait != latestLook {
		t.Fatalf("halfway the wait is %v and over is %t, want %v and false", wait, over, latestLook)
	}
	l.now = p.progressAt + resetTimeout
	if _, over := p.advance(l); !over {
		t.Fatal("the pair outlived its patience")
	}
}
