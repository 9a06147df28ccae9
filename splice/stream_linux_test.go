package splice

import (
	"io"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/sock"
)

func TestBytesCrossIntactBothWaysAtOnce(t *testing.T) {
	j := join(t, nil)
	data := payload(5 << 20)
	toA, toB := data[:2<<20], data[2<<20:]
	j.a.sendAndClose(toB)
	j.b.sendAndClose(toA)
	j.b.expect(t, toB)
	j.a.expect(t, toA)
	j.a.expectEnd(t, io.EOF)
	j.b.expectEnd(t, io.EOF)
	if got, want := j.result(t), (Result{Written: [2]int64{2 << 20, 3 << 20}}); got != want {
		t.Errorf("the result is %+v, want %+v", got, want)
	}
}

func TestHalfCloseLeavesTheOtherDirectionOpen(t *testing.T) {
	for name, request := range map[string][]byte{"after a request": []byte("request"), "at once": nil} {
		t.Run(name, func(t *testing.T) {
			j := join(t, nil)
			j.a.sendAndClose(request)
			j.b.expect(t, request)
			j.b.expectEnd(t, io.EOF)
			answer := payload(1 << 20)
			j.b.sendAndClose(answer)
			j.a.expect(t, answer)
			j.a.expectEnd(t, io.EOF)
			must(t, j.result(t).Err)
		})
	}
}

func TestPairThatEndedCleanlyWaitsForItsLastBytes(t *testing.T) {
	j := newLegs(t)
	must(t, j.b.SetReadBuffer(4096))
	j.start(newRelay(t), nil)
	must(t, j.b.CloseWrite())
	data := payload(40 << 10)
	j.a.sendAndClose(data)
	select {
	case result := <-j.ended:
		t.Fatalf("the pair ended with bytes undelivered: %+v", result)
	case <-time.After(100 * time.Millisecond):
	}
	j.b.expect(t, data)
	j.b.expectEnd(t, io.EOF)
	must(t, j.result(t).Err)
}

func TestPairEndsIfASocketIsAbortedAfterBothItsFINs(t *testing.T) {
	j := newLegs(t)
	must(t, j.b.SetReadBuffer(4096))
	j.start(newRelay(t), nil)
	must(t, j.b.CloseWrite())
	data := payload(40 << 10)
	j.a.sendAndClose(data)
	waitUntil(t, "one socket is closed, and the other has its FIN to send", func() bool {
		return sock.IsClosed(j.a.fd) && sock.Unread(j.a.fd) == 0
	})
	time.Sleep(100 * time.Millisecond)
	sock.Abort(j.a.fd)
	j.b.expect(t, data)
	if j.result(t).Err == nil {
		t.Error("the pair has ended cleanly")
	}
}

func TestUrgentDataStaysUrgent(t *testing.T) {
	// Early, the urgent byte and the end of file are there before the first read.
	for name, early := range map[string]bool{"early": true, "late": false} {
		t.Run(name, func(t *testing.T) {
			j, relay := newLegs(t), newRelay(t)
			if !early {
				j.start(relay, nil)
			}
			j.a.send(t, []byte("before"))
			j.a.withPeer(t, func(fd int) { must(t, unix.Send(fd, []byte("!"), unix.MSG_OOB)) })
			j.a.send(t, []byte("after"))
			must(t, j.a.CloseWrite())
			if early {
				j.start(relay, nil)
			}

			j.b.expectUrgent(t, '!')
			j.b.expect(t, []byte("beforeafter"))
			j.b.expectEnd(t, io.EOF)
		})
	}
}

func TestStalledReaderHoldsUpOnlyItsOwnSender(t *testing.T) {
	relay, stalled := newRelay(t), newLegs(t)
	must(t, unix.SetsockoptInt(stalled.a.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 64<<10))
	must(t, stalled.b.SetReadBuffer(64<<10))
	taken := stalled.start(relay, nil).a.fill(t)
	// Two receive buffers, a pipe and the unsent bytes, with room for the kernel's rounding.
	if limit := 640 << 10; len(taken) > limit {
		t.Errorf("%d bytes were taken for a stalled reader, want at most %d", len(taken), limit)
	}

	other := newLegs(t).start(relay, nil)
	other.a.send(t, []byte("other pair"))
	other.b.expect(t, []byte("other pair"))
	stalled.b.send(t, []byte("other direction"))
	stalled.a.expect(t, []byte("other direction"))
	stalled.b.expect(t, taken)
}

// budgetGate allows what the test has granted, in portions.
type budgetGate struct {
	budget, asked atomic.Int64
	// misused is set by a write beyond the allowance, or by an Allow without its Wrote.
	misused atomic.Bool
	allowed int
}

const portion = 1000

func (g *budgetGate) Allow() (int, time.Duration) {
	g.asked.Add(1)
	if g.allowed != 0 {
		g.misused.Store(true)
	}
	g.allowed = int(min(g.budget.Load(), portion))
	return g.allowed, 10 * time.Millisecond
}

func (*budgetGate) Gather() time.Duration { return 0 }

func (g *budgetGate) Wrote(bytes int, _ bool) {
	if g.allowed == 0 || bytes > g.allowed {
		g.misused.Store(true)
	}
	g.allowed = 0
	g.budget.Add(-int64(bytes))
}

func TestGateMetersOneDirection(t *testing.T) {
	gate, data := &budgetGate{}, payload(20*portion)
	gate.budget.Store(2500)
	j := join(t, gate)
	j.a.sendAndClose(data)
	j.b.expect(t, data[:2500])
	j.b.send(t, data)
	j.a.expect(t, data)

	start, asked := time.Now(), gate.asked.Load()
	time.Sleep(100 * time.Millisecond)
	if again, most := gate.asked.Load()-asked, 10+time.Since(start).Milliseconds()/10; again > most {
		t.Errorf("a shut gate was asked %d times, want at most %d", again, most)
	}
	j.b.withPeer(t, func(fd int) {
		if n, err := unix.Read(fd, make([]byte, 1)); n >= 0 {
			t.Errorf("a read beyond the allowance gave %d bytes (error: %v)", n, err)
		}
	})

	// No socket has news now, so only the timer can resume the stream.
	gate.budget.Store(1 << 20)
	j.b.expect(t, data[2500:])
	j.b.expectEnd(t, io.EOF)
	if gate.misused.Load() {
		t.Error("the relay broke the gate's contract")
	}
}

func TestMeteredStreamReadsASegmentAheadAndNoFurther(t *testing.T) {
	gate, data := &budgetGate{}, payload(10*portion)
	j := newLegs(t)
	j.a.send(t, data)
	waitUntil(t, "the data has arrived", func() bool { return j.a.unacknowledged(t) == 0 })
	gate.budget.Store(portion)
	j.start(newRelay(t), gate)
	j.b.expect(t, data[:portion])
	if unread, err := unix.IoctlGetInt(j.a.fd, unix.SIOCINQ); unread != len(data)-portion-readAhead {
		t.Errorf("%d of %d bytes are still in the source (error: %v)", unread, len(data), err)
	}
}

func TestHalfClosedPairProbesItsOpenEnd(t *testing.T) {
	j := join(t, nil)
	j.a.sendAndClose(nil)
	j.b.expectEnd(t, io.EOF)
	waitUntil(t, "keepalive is on", func() bool {
		on, _ := unix.GetsockoptInt(j.b.fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE)
		return on != 0
	})
}
