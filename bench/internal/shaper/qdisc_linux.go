package shaper

import (
	"math"
	"time"

	"github.com/florianl/go-tc"
	"github.com/florianl/go-tc/core"

	"headgate/bench/internal/link"
)

// From the kernel's pkt_sched.h.
const (
	cakeBestEffort  = 3
	cakeDualSrcHost = 5
	cakeDualDstHost = 6
	htbVersion      = 3
	layerEthernet   = 1
	schedulerTick   = 64 * time.Nanosecond
)

const (
	// usualInterval is the round trip that both qdiscs assume. They aim at a twentieth of it.
	usualInterval = 100 * time.Millisecond
	// lopsided is the ratio of the rates above which acknowledgements are thinned.
	lopsided = 2

	ethernetHeader = 14
	largestFrame   = ethernetHeader + link.MTU
	// These are sqm-scripts' choices for fq_codel.
	htbBurst     = time.Millisecond
	leastBurst   = 1749 // bytes
	codelLimit   = 1001 // packets
	codelQuantum = 300  // bytes
)

func (s Shaper) shape(conn *tc.Tc, device uint32, d link.Direction) error {
	root := tc.Msg{Ifindex: device, Handle: core.BuildHandle(1, 0), Parent: tc.HandleRoot}
	if s.Qdisc == Cake {
		return needs("sch_cake", conn.Qdisc().Add(&tc.Object{Msg: root, Attribute: tc.Attribute{Kind: string(Cake), Cake: s.cake(d)}}))
	}
	class := tc.Msg{Ifindex: device, Handle: core.BuildHandle(1, 1), Parent: root.Handle}
	err := conn.Qdisc().Add(&tc.Object{Msg: root, Attribute: tc.Attribute{
		Kind: "htb", Htb: &tc.Htb{Init: &tc.HtbGlob{Version: htbVersion, Rate2Quantum: 10, Defcls: 1}},
		// The link counts IP bytes.
		Stab: &tc.Stab{Base: &tc.SizeSpec{Overhead: -ethernetHeader, LinkLayer: layerEthernet}},
	}})
	if err == nil {
		err = conn.Class().Add(&tc.Object{Msg: class, Attribute: tc.Attribute{Kind: "htb", Htb: s.htb(d)}})
	}
	if err != nil {
		return needs("sch_htb", err)
	}
	return needs("sch_"+string(s.Qdisc), conn.Qdisc().Add(&tc.Object{
		Msg: tc.Msg{Ifindex: device, Handle: core.BuildHandle(2, 0), Parent: class.Handle},
		// The library sends the options of the kind that is named.
		Attribute: tc.Attribute{Kind: string(s.Qdisc), FqCodel: s.fqCodel(d), Pfifo: &tc.FifoOpt{Limit: codelLimit}},
	}))
}

func (s Shaper) bytesPerSecond(d link.Direction) uint64 { return uint64(s.rates[d] / 8) }

func (s Shaper) timeOf(bytes float64, d link.Direction) time.Duration {
	return time.Duration(8 * bytes / s.rates[d] * float64(time.Second))
}

func (s Shaper) interval() time.Duration { return max(usualInterval, s.rtt) }

func microseconds(d time.Duration) *uint32 { return new(uint32(min(d.Microseconds(), math.MaxUint32))) }

// cake lengthens its target by itself on a slow link.
func (s Shaper) cake(d link.Direction) *tc.Cake {
	on := new(uint32(1))
	cake := &tc.Cake{
		BaseRate: new(s.bytesPerSecond(d)), DiffServMode: new(uint32(cakeBestEffort)), Nat: on,
		Overhead: new(uint32(0)), // on top of IP bytes, which is what the link counts
		Rtt:      microseconds(s.interval()), Target: microseconds(s.interval() / 20),
	}
	if d == link.Down {
		cake.FlowMode, cake.Ingress = new(uint32(cakeDualDstHost)), on
		return cake
	}
	cake.FlowMode = new(uint32(cakeDualSrcHost))
	if s.rates[link.Down] > lopsided*s.rates[link.Up] {
		cake.AckFilter = on
	}
	return cake
}

func (s Shaper) htb(d link.Direction) *tc.Htb {
	rate := s.bytesPerSecond(d)
	spec := tc.RateSpec{Linklayer: layerEthernet, Rate: uint32(min(rate, math.MaxUint32))}
	burst := uint32(min(max(htbBurst, s.timeOf(leastBurst, d))/schedulerTick, math.MaxUint32))
	return &tc.Htb{Parms: &tc.HtbOpt{Rate: spec, Ceil: spec, Buffer: burst, Cbuffer: burst, Quantum: largestFrame}, Rate64: &rate, Ceil64: &rate}
}

// fqCodel has a target no shorter than one packet's time, and an interval longer by as much.
func (s Shaper) fqCodel(d link.Direction) *tc.FqCodel {
	usual := s.interval() / 20
	target := max(usual, s.timeOf(leastBurst, d))
	return &tc.FqCodel{
		Target: microseconds(target), Interval: microseconds(s.interval() + target - usual),
		Limit: new(uint32(codelLimit)), Quantum: new(uint32(codelQuantum)), ECN: new(uint32(1)),
	}
}
