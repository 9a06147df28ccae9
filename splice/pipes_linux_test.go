package splice

import (
	"io"
	"math"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestStreamsKeepTheirGuaranteesWithoutPipes(t *testing.T) {
	defer func(usual int) { pipes = usual }(pipes)
	pipes = 0
	for name, test := range map[string]func(*testing.T){
		"bytes": TestBytesCrossIntactBothWaysAtOnce, "half-close": TestHalfCloseLeavesTheOtherDirectionOpen,
		"urgent": TestUrgentDataStaysUrgent, "stall": TestStalledReaderHoldsUpOnlyItsOwnSender, "gate": TestGateMetersOneDirection,
		"reset": TestResetFollowsTheBytesBeforeIt,
	} {
		t.Run(name, test)
	}
}

func TestStalledReceiversCannotTakeMorePipesThanAllowed(t *testing.T) {
	const allowed, stalled = 2, 4
	relay := relayWith(t, openPipes(t, allowed))
	before := openDescriptors(t)
	taken := map[*joined][]byte{}
	for range stalled {
		j := newLegs(t).start(relay, nil)
		taken[j] = j.a.fill(t)
	}
	if got, most := openDescriptors(t)-before, 4*stalled; got > most {
		t.Errorf("%d descriptors are open, want at most %d", got, most)
	}
	for j, data := range taken {
		j.b.expect(t, data)
	}
}

// gatheringGate sets no limit.
type gatheringGate struct{ asked atomic.Int64 }

func (*gatheringGate) Allow() (int, time.Duration) { return math.MaxInt32, 0 }

func (g *gatheringGate) Gather() time.Duration {
	g.asked.Add(1)
	return 20 * time.Millisecond
}

func (*gatheringGate) Wrote(int, bool) {}

func TestSteadyStreamIsReadOnATimerAndLosesNothing(t *testing.T) {
	gate, piece := &gatheringGate{}, payload(leastGathered)
	j := join(t, gate)
	waitUntil(t, "the stream is steady", func() bool {
		for i := 0; i < 2*steadyReads && gate.asked.Load() == 0; i++ {
			j.a.send(t, piece)
			j.b.expect(t, piece)
		}
		return gate.asked.Load() > 0
	})
	// Urgent data and the end of the file come while no event would tell of them.
	j.a.send(t, piece)
	j.a.withPeer(t, func(fd int) { must(t, unix.Send(fd, []byte("!"), unix.MSG_OOB)) })
	j.a.sendAndClose(piece)
	j.b.expectUrgent(t, '!')
	j.b.expect(t, piece)
	j.b.expect(t, piece)
	j.b.expectEnd(t, io.EOF)
}

// testing.AllocsPerRun would leave the loop no thread of its own, so that it slept
// between messages.
func TestMovingBytesAllocatesNothing(t *testing.T) {
	const messages = 2000
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2*runtime.NumCPU() + 1))
	j, message := join(t, nil), make([]byte, 1000)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for range messages {
		j.a.send(t, message)
		_, err := io.ReadFull(j.b.TCPConn, message)
		must(t, err)
	}
	runtime.ReadMemStats(&after)
	if allocations := after.Mallocs - before.Mallocs; allocations > messages/4 {
		t.Errorf("%d messages take %d allocations", messages, allocations)
	}
}
