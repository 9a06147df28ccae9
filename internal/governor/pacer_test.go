package governor

import (
	"slices"
	"sync"
	"testing"
	"time"
)

const (
	// At pacerRate a segment of pacerMSS takes a millisecond.
	pacerRate, pacerMSS = 1e6, 1000
	plenty              = 1 << 30
)

func pacerAt(pace float64) *linkPacer {
	p := &linkPacer{}
	p.setPace(0, pace)
	return p
}

func expectWait(t *testing.T, p *linkPacer, now time.Duration, turn int64, want time.Duration) {
	t.Helper()
	if got := p.wait(now, turn); (got - want).Abs() > 2*time.Microsecond {
		t.Errorf("at %v the wait for turn %d is %v, want %v", now, turn, got, want)
	}
}

func TestPacerBooksWholeSegmentsUpToABurst(t *testing.T) {
	burst := 10.5 * pacerMSS / burstTime.Seconds()
	for _, test := range []struct {
		pace       float64
		most, want int64
	}{{0, plenty, 0}, {1, plenty, pacerMSS}, {burst, plenty, 10 * pacerMSS}, {burst, 3 * pacerMSS, 3 * pacerMSS}} {
		if _, got := pacerAt(test.pace).book(0, pacerMSS, 0, test.most); got != test.want {
			t.Errorf("at a pace of %v, %d of %d bytes are booked, want %d", test.pace, got, test.most, test.want)
		}
	}
}

func TestPacerSpacesTurnsAndMovesThemWithThePace(t *testing.T) {
	p := pacerAt(pacerRate)
	var turn int64
	for i := range 11 {
		turn, _ = p.book(0, pacerMSS, 0, pacerMSS)
		expectWait(t, p, 0, turn, time.Duration(i)*time.Millisecond)
	}
	const now = 2 * time.Millisecond
	p.setPace(now, 2*pacerRate)
	expectWait(t, p, now, turn, 4*time.Millisecond)
	p.setPace(now, 0)
	expectWait(t, p, now, turn, 0)

	// What was booked before the pause is no debt after it.
	p.setPace(now, pacerRate)
	turn, _ = p.book(now, pacerMSS, 0, pacerMSS)
	expectWait(t, p, now, turn, 0)
}

func TestPacerSavesUpLittleWhileIdle(t *testing.T) {
	p := pacerAt(pacerRate)
	turn, _ := p.book(time.Hour, pacerMSS, 0, plenty)
	expectWait(t, p, time.Hour, turn, -catchUp)
}

func TestPacerGivesARefundToTheNextTurn(t *testing.T) {
	p := pacerAt(pacerRate)
	p.book(0, pacerMSS, 0, pacerMSS)
	p.refund(pacerMSS * 3 / 4)
	turn, _ := p.book(0, pacerMSS, 0, pacerMSS)
	expectWait(t, p, 0, turn, time.Millisecond/4)
}

func TestPacerNeverBooksATurnTwice(t *testing.T) {
	const flows, each = 4, 2000
	p, turns := pacerAt(pacerRate), make([]int64, flows*each)
	var booking sync.WaitGroup
	for own := range slices.Chunk(turns, each) {
		booking.Go(func() {
			for i := range own {
				own[i], _ = p.book(0, pacerMSS, 0, pacerMSS)
			}
		})
	}
	booking.Wait()
	slices.Sort(turns)
	for i, turn := range turns {
		if turn != int64(i*pacerMSS) {
			t.Fatalf("turn %d is at byte %d, want %d", i, turn, i*pacerMSS)
		}
	}
}

func TestAFastLineWakesTheRelayAtSharedSteps(t *testing.T) {
	const line, flow = 2 * kernelPace, kernelPace / 2
	p := &linkPacer{mayUseKernel: true}
	p.setPace(0, line)
	if _, bytes := p.book(0, pacerMSS, flow, plenty); float64(bytes) != flow*stepsPerWrite*kernelStep.Seconds() {
		t.Errorf("a turn has %d bytes", bytes)
	}
	if wake := time.Millisecond + p.sleep(time.Millisecond, time.Microsecond); wake != kernelStep {
		t.Errorf("the relay wakes at %v", wake)
	}
}
