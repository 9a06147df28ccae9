package splice

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

var killSeed = flag.Uint64("kill.seed", 1, "seeds the load and the instants of the kills")

const (
	lives, talks = 80, 12
	// A flow repeats a pattern. Its length is prime, so that no likely slip maps it onto itself.
	patternSize, mostAtOnce = 1_000_003, 64 << 10
)

// flow is one direction of a load.
type flow struct {
	from, to leg
	pattern  []byte
	offset   int64
	// until is the life of the relay in which the sender stops.
	until int64
	// piece is the size of the writes. The receiver rests for pause after each read.
	piece int
	pause time.Duration

	sent, got int64
	end       error
}

func (f *flow) at(position int64, size int) []byte {
	return f.pattern[(f.offset+position)%patternSize:][:size]
}

func (f *flow) send(life *atomic.Int64) error {
	for life.Load() < f.until {
		n, err := f.from.Write(f.at(f.sent, f.piece))
		if f.sent += int64(n); err != nil {
			return err
		}
	}
	return nil
}

func (f *flow) receive() {
	buffer := make([]byte, mostAtOnce)
	for f.end == nil {
		var n int
		if n, f.end = f.to.Read(buffer); !bytes.Equal(buffer[:n], f.at(f.got, n)) {
			f.end = errors.New("the wrong bytes")
			// The sender would be stuck otherwise.
			_, _ = io.Copy(io.Discard, f.to)
		}
		f.got += int64(n)
		time.Sleep(f.pause)
	}
}

// talk is a pair under load. Each flow ends with a half-close in its own time, unless
// the sender of one is to reset.
type talk struct {
	flows [2]flow
	// cut is that flow, or nil.
	cut *flow
}

func newTalk(t *testing.T, j *joined, pattern []byte, random *rand.Rand) *talk {
	t.Helper()
	k, legs := &talk{}, [2]leg{j.a, j.b}
	for i, to := range legs {
		// Small buffers keep the end of a flow close behind its sender's.
		must(t, errors.Join(to.SetWriteBuffer(mostAtOnce), to.SetReadBuffer(2*mostAtOnce), unix.SetsockoptInt(to.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 2*mostAtOnce)))
		k.flows[i] = flow{
			from: legs[1-i], to: to, pattern: pattern, offset: random.Int64N(patternSize), until: random.Int64N(lives),
			piece: 1000 + random.IntN(mostAtOnce-1000), pause: time.Duration(random.IntN(2)*random.IntN(8)) * time.Millisecond,
		}
	}
	if side := random.IntN(5); side < len(k.flows) {
		k.cut = &k.flows[side]
	}
	return k
}

func (k *talk) run(t *testing.T, life *atomic.Int64) {
	t.Helper()
	var senders, receivers sync.WaitGroup
	for i := range k.flows {
		f := &k.flows[i]
		receivers.Go(f.receive)
		senders.Go(func() {
			err := f.send(life)
			if err == nil && k.cut == nil {
				err = f.from.CloseWrite()
			}
			if err != nil {
				t.Errorf("a sender failed: %v", err)
			}
		})
	}
	// A sender would take the reset's error from its receiver.
	senders.Wait()
	if k.cut != nil {
		for start := time.Now(); k.cut.from.unacknowledged(t) > 0 && time.Since(start) < timeout; {
			time.Sleep(time.Millisecond)
		}
		k.cut.from.reset(t)
	}
	receivers.Wait()
}

// check takes the pair's reports. Each later life resumes it after its end too.
func (k *talk) check(t *testing.T, reports []report) {
	t.Helper()
	for i := range k.flows {
		f, want, exact := &k.flows[i], io.EOF, reports
		if f == k.cut {
			// The abort wipes the counts.
			want, exact = unix.ECONNRESET, reports[:1]
		} else if k.cut != nil {
			want, exact = net.ErrClosed, nil
		}
		if !errors.Is(f.end, want) || exact != nil && f.got != f.sent {
			t.Errorf("pair %d: %d of %d bytes came and then %v, want %v", reports[0].pair, f.got, f.sent, f.end, want)
		}
		for _, r := range exact {
			if r.written[i] != f.sent {
				t.Fatalf("the result is %+v, want %d bytes written to end %d", r, f.sent, i)
			}
		}
	}
	for _, r := range reports {
		if r.clean != (k.cut == nil) {
			t.Fatalf("the result is %+v, which is not how the pair ended", r)
		}
	}
}

func TestKillsLoseAndRepeatNothing(t *testing.T) {
	for _, count := range []int{0, talks / 2} {
		t.Run(fmt.Sprint(count, " pipes"), func(t *testing.T) { killUnderLoad(t, count) })
	}
}

func killUnderLoad(t *testing.T, count int) {
	t.Helper()
	random := rand.New(rand.NewPCG(*killSeed, uint64(count)))
	pattern := payload(patternSize)
	pattern = append(pattern, pattern[:mostAtOnce]...)
	var life atomic.Int64
	var load sync.WaitGroup
	// After a failure the legs close first, which ends the load.
	t.Cleanup(load.Wait)
	pairs, all := make([]*joined, talks), make([]*talk, talks)
	for i := range all {
		pairs[i] = newLegs(t)
		all[i] = newTalk(t, pairs[i], pattern, random)
		load.Go(func() { all[i].run(t, &life) })
	}
	keeper, reports := newKeeper(t, openPipes(t, count), pairs), map[int][]report{}
	note := func(news ...report) {
		for _, r := range news {
			reports[r.pair] = append(reports[r.pair], r)
		}
	}
	for range lives {
		c := keeper.start(t)
		life.Add(1)
		// The shortest lives end within Resume. Go's own sleep is too coarse for them.
		span := unix.NsecToTimespec(random.Int64N(int64(200*time.Microsecond) << random.IntN(7)))
		_ = unix.Nanosleep(&span, nil)
		if random.IntN(10) == 0 {
			must(t, c.input.Close())
		} else {
			must(t, c.Process.Kill())
		}
		note(c.finish(t)...)
	}

	last := keeper.start(t)
	defer time.AfterFunc(timeout, func() { _ = last.Process.Kill() }).Stop()
	for range talks {
		r, ok := last.next()
		if !ok {
			t.Fatal("a pair did not end")
		}
		note(r)
	}
	load.Wait()
	must(t, last.input.Close())
	last.finish(t)
	for i, k := range all {
		k.check(t, reports[i])
	}
}
