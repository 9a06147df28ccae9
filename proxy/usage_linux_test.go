package proxy

import (
	"net/netip"
	"testing"
	"time"

	"headgate/cc"
	"headgate/internal/governor"
)

func TestAHostsFlowsAddUpAndItIsForgotten(t *testing.T) {
	h, now := hostUsages{}, time.Now()
	flows := []governor.FlowUsage{{Host: testHost, Bytes: [2]uint64{cc.Down: 5000}}, {Host: testHost, Bytes: [2]uint64{cc.Down: 1000}}, {Bytes: [2]uint64{1, 1}}}
	for _, want := range []float64{24000, 0} {
		h.roll(flows, now)
		if got := h.busiest(nil, 2*time.Second); len(got) != 1 || got[0].Down != want || got[0].DownBytes != 6000 || got[0].Up != 0 {
			t.Errorf("the hosts are %+v, want %v bit/s down", got, want)
		}
		flows = nil
	}
	if h.roll(nil, now.Add(2*hostMemory)); len(h) > 0 {
		t.Error("a host that has gone is remembered")
	}
}

func TestHostsAreBoundedAndMakeRoom(t *testing.T) {
	var flows []governor.FlowUsage
	for host := netip.MustParseAddr("2001:db8::"); len(flows) < 2*mostHosts; host = host.Next() {
		flows = append(flows, governor.FlowUsage{Host: host, Bytes: [2]uint64{1, 1}})
	}
	h, now := hostUsages{}, time.Now()
	if h.roll(flows, now); len(h) != mostHosts {
		t.Errorf("%d hosts are kept", len(h))
	}
	h.roll(nil, now)
	if h.roll([]governor.FlowUsage{{Host: testHost, Bytes: [2]uint64{1, 1}}}, now); h[testHost].total[cc.Up] != 1 {
		t.Error("there is no room for a newcomer")
	}
}
