package model

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

const ms = time.Millisecond

func within(got, want, share float64) bool { return math.Abs(got-want) <= share*want }

func TestConstantsAreThoseOfTable1(t *testing.T) {
	for want, got := range map[float64]float64{
		1.22: Constant(true, false), 0.87: Constant(true, true), 1.31: Constant(false, false), 0.93: Constant(false, true),
	} {
		if math.Abs(got-want) > 0.005 {
			t.Errorf("C is %v, want %v", got, want)
		}
	}
}

func TestSolveGivesThePapersFigures(t *testing.T) {
	for name, c := range map[string]struct {
		law         Law
		given, want Flow
		share       float64
	}{
		"table 2, RED, TCP1": {Law{C: 0.8}, Flow{Loss: 64.0 / 26851, RTT: 304 * ms, MSS: 1000}, Flow{Rate: 432e3}, 0.005},
		"table 2, TCP2":      {Law{C: 0.8}, Flow{Loss: 41.0 / 40508, RTT: 315 * ms, MSS: 1000}, Flow{Rate: 638e3}, 0.005},
		"section 7, 536":     {Law{C: 1}, Flow{Rate: 1e6, RTT: 100 * ms, MSS: 536}, Flow{Loss: 0.0018}, 0.03},
		"section 7, 1460":    {Law{C: 1}, Flow{Rate: 1e6, RTT: 100 * ms, MSS: 1460}, Flow{Loss: 0.014}, 0.03},
		// 16 segments of 12,000 bits in 100 ms.
		"appendix B": {Law{C: 1}, Flow{Rate: 1.92e6, Loss: 1.0 / 256, MSS: 1500}, Flow{RTT: 100 * ms}, 1e-9},
		// 1/(0.001·10) = 100 segments of 8000 bits in 50 ms.
		"Free-Drop, equation 4": {Law{C: 1, FreeDrop: 100}, Flow{Loss: 0.001, RTT: 50 * ms, MSS: 1000}, Flow{Rate: 16e6}, 1e-9},
		// 1/√0.0004 = 50 segments.
		"Free-Drop, shifted": {Law{C: 1, Shift: 0.0005}, Flow{Loss: 0.0009, RTT: 50 * ms, MSS: 1000}, Flow{Rate: 8e6}, 1e-9},
		"below the shift":    {Law{C: 1, Shift: 0.0005}, Flow{Loss: 0.0004, RTT: 50 * ms, MSS: 1000}, Flow{Rate: 8e6}, 1e-9},
	} {
		got, err := c.law.Solve(c.given)
		if err != nil || !within(got.Rate, c.given.Rate+c.want.Rate, c.share) || !within(got.Loss, c.given.Loss+c.want.Loss, c.share) ||
			!within(got.RTT.Seconds(), (c.given.RTT+c.want.RTT).Seconds(), c.share) {
			t.Errorf("%s: got %+v (error: %v), want %+v", name, got, err, c.want)
		}
	}
}

func TestSettlingIsThatOfAppendixB(t *testing.T) {
	if got := (Law{C: 1}).Settling(Flow{Loss: 1.0 / 256, MSS: 1500}); got != 1024*1500 {
		t.Errorf("the flow settles in %v bytes, want 1024 packets", got)
	}
}

func TestAnyTwoGiveBackTheThird(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		law := rapid.SampledFrom([]Law{{C: 1.31}, {C: 0.87, FreeDrop: 100}, {C: 1.22, Shift: 1e-7}}).Draw(t, "law")
		whole, err := law.Solve(Flow{
			Loss: rapid.Float64Range(1e-6, 0.5).Draw(t, "loss"),
			RTT:  time.Duration(rapid.Int64Range(1e6, 1e10).Draw(t, "rtt")),
			MSS:  rapid.IntRange(100, 9000).Draw(t, "mss"),
		})
		noLoss, noRTT := whole, whole
		noLoss.Loss, noRTT.RTT = 0, 0
		noLoss, lossErr := law.Solve(noLoss)
		noRTT, rttErr := law.Solve(noRTT)
		if err != nil || lossErr != nil || rttErr != nil || !within(noLoss.Loss, whole.Loss, 1e-9) || noRTT != whole {
			t.Fatalf("%+v came back as %+v and %+v (errors: %v, %v, %v)", whole, noLoss, noRTT, err, lossErr, rttErr)
		}
	})
}

func TestCaveatsMarkWhereTheModelFails(t *testing.T) {
	reno := Law{C: 1.31}
	for _, c := range []struct {
		law     Law
		loss    float64
		rtt     time.Duration
		setting Setting
		want    []string
	}{
		{reno, 0.009, 50 * ms, Setting{DelayedAcks: true, ReceiveWindow: 65535, Transfer: 1e6}, nil},
		{reno, 0.01, 50 * ms, Setting{}, []string{"timeouts"}},
		{reno, 0.1, 50 * ms, Setting{}, []string{"timeouts", "small_window"}},
		{reno, 1e-5, 50 * ms, Setting{}, []string{"rare_loss"}},
		{reno, 1e-13, 50 * ms, Setting{ReceiveWindow: 1}, []string{"rare_loss", "receive_window"}},
		{reno, 0.001, 50 * ms, Setting{ReceiveWindow: 65535}, []string{"receive_window"}},
		{reno, 0.001, 50 * ms, Setting{Transfer: 1e6}, []string{"short_transfer"}},
		{reno, 0.009, 3000 * ms, Setting{DelayedAcks: true}, []string{"slow_packets"}},
		{Law{C: 1.31, FreeDrop: 100}, 0.001, 50 * ms, Setting{}, nil},
		{Law{C: 1.31, FreeDrop: 100}, 0.005, 50 * ms, Setting{}, []string{"dense_loss"}},
		{Law{C: 1.31, Shift: 0.001}, 0.001, 50 * ms, Setting{}, []string{"below_shift"}},
	} {
		flow, err := c.law.Solve(Flow{Loss: c.loss, RTT: c.rtt, MSS: 1460})
		var got []string
		for _, caveat := range c.law.Caveats(flow, c.setting) {
			got = append(got, caveat.Code)
		}
		if err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%+v: the caveats are %v (error: %v)", c, got, err)
		}
	}
}
