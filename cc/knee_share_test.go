package cc

import (
	"math"
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

func TestGreedyHostsShareByWeightWhateverTheirFlows(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const rate = 1e6
		var flows []*kneeFlow
		var weights float64
		for host := range rapid.IntRange(1, 6).Draw(t, "hosts") {
			weight, background := rapid.Float64Range(0.1, 10).Draw(t, "weight"), rapid.Bool().Draw(t, "background")
			for range rapid.IntRange(1, 5).Draw(t, "flows") {
				flow := &Flow{Host: netip.AddrFrom4([4]byte{192, 0, 2, byte(host)}), Weight: weight, Background: background, Kind: Kind(rapid.IntRange(0, 1).Draw(t, "kind"))}
				flows = append(flows, &kneeFlow{Flow: flow, usage: rate, shaping: shaping{isGreedy: true}})
			}
			weights += flows[len(flows)-1].weight()
		}
		divide(rate, flows)
		sums := map[netip.Addr]float64{}
		for _, f := range flows {
			sums[f.Host] += f.share
		}
		for _, f := range flows {
			if want := rate * f.weight() / weights; math.Abs(sums[f.Host]-want) > 1 {
				t.Fatalf("%v gets %.0f, want %.0f", f.Host, sums[f.Host], want)
			}
		}
	})
}

func TestSteadyFlowIsServedBeforeItsHostsOthers(t *testing.T) {
	call := &kneeFlow{Flow: &Flow{Kind: Shaped}, usage: 400, shaping: shaping{offered: 400, usual: 400}}
	flows := []*kneeFlow{call}
	for range 4 {
		flows = append(flows, &kneeFlow{Flow: &Flow{}, usage: 1000})
	}
	if divide(1000, flows); call.share < 400 || flows[4].share != 150 {
		t.Errorf("the call gets %v, and a transfer %v", call.share, flows[4].share)
	}
}
