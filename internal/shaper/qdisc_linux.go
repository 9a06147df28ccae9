package shaper

import (
	"errors"
	"math"
	"time"

	"github.com/florianl/go-tc"
	"github.com/florianl/go-tc/core"
	"golang.org/x/sys/unix"

	"headgate/internal/wire"
)

const (
	// From the kernel's pkt_sched.h.
	htbVersion, layerEthernet = 3, 1
	schedulerTick             = 64 * time.Nanosecond

	rootMajor      = 1
	ethernetHeader = 14
	fullPacket     = 1500
	// Burst lets a timer that fires this late cost no rate.
	Burst = time.Millisecond
	// mostBacklog bounds a queue's memory.
	mostBacklog = 8 << 20
	// CoDel's usual settings. They grow for a slow queue or a long path.
	codelTarget, codelInterval = 5 * time.Millisecond, 100 * time.Millisecond
	// For a flow that ignores CoDel, its buffers may take codelMemory times the FIFO's bytes.
	codelMemory, leastMemory = 8, 128 << 10
	codelFlows               = 32
)

// leaf has a FIFO's limit, or else CoDel's and its times.
type leaf struct {
	limit            int
	target, interval time.Duration
}

func place(handle, parent uint32) tc.Msg {
	return tc.Msg{Ifindex: wire.ShaperIndex, Handle: handle, Parent: parent}
}

func classPlace(id uint16) tc.Msg {
	return place(core.BuildHandle(rootMajor, uint32(id)), core.BuildHandle(rootMajor, 0))
}

func timeOf(bytes, rate float64) time.Duration {
	return time.Duration(bytes / rate * float64(time.Second))
}

// addRoot has packets of no class leave at once.
func (k *kernel) addRoot() error {
	if k.hasRoot {
		return nil
	}
	root := &tc.Object{Msg: place(core.BuildHandle(rootMajor, 0), tc.HandleRoot), Attribute: tc.Attribute{
		Kind: "htb", Htb: &tc.Htb{Init: &tc.HtbGlob{Version: htbVersion, Rate2Quantum: 1}},
		Stab: &tc.Stab{Base: &tc.SizeSpec{Overhead: -ethernetHeader, LinkLayer: layerEthernet}},
	}}
	_ = k.conn.Qdisc().Delete(root) // an earlier daemon's, if there is one
	if err := k.conn.Qdisc().Add(root); err != nil {
		return wire.Missing("sch_htb", err)
	}
	k.hasRoot = true
	return nil
}

func (k *kernel) setRate(c *class, rate float64, now time.Time) error {
	c.rate, c.rateAt = rate, now
	exact := uint64(max(rate, 1))
	spec := tc.RateSpec{Linklayer: layerEthernet, Rate: uint32(min(exact, math.MaxUint32))}
	ticks := uint32(Burst / schedulerTick)
	return k.conn.Class().Replace(&tc.Object{Msg: classPlace(c.id), Attribute: tc.Attribute{
		Kind: "htb", Htb: &tc.Htb{Parms: &tc.HtbOpt{Rate: spec, Ceil: spec, Buffer: ticks, Cbuffer: ticks, Quantum: fullPacket}, Rate64: &exact, Ceil64: &exact},
	}})
}

func (k *kernel) deleteClass(id uint16) error {
	return k.conn.Class().Delete(&tc.Object{Msg: classPlace(id), Attribute: tc.Attribute{Kind: "htb", Htb: &tc.Htb{}}})
}

func (k *kernel) setLeaf(c *class, limits Limits, isNew bool) error {
	object := &tc.Object{Msg: place(core.BuildHandle(uint32(c.id), 0), classPlace(c.id).Handle)}
	if k.lacksFQ {
		limit := min(limits.Backlog, mostBacklog)
		if !differs(float64(limit), float64(c.leaf.limit), backlogStep) && c.backlog < limit+fullPacket || limit == c.leaf.limit {
			return nil
		}
		c.leaf.limit, object.Attribute = limit, tc.Attribute{Kind: "bfifo", Bfifo: &tc.FifoOpt{Limit: uint32(limit)}}
		return k.conn.Qdisc().Replace(object)
	}
	// CoDel's law needs a packet and a half below its target, and a round trip in its interval.
	target := max(codelTarget, timeOf(1.5*fullPacket, limits.Rate))
	interval := max(codelInterval+target-codelTarget, timeOf(float64(limits.Backlog), limits.Rate))
	// A long or uneven path needs some of that kept waiting, or the sender's window ends too small.
	target = max(target, (interval-codelInterval)/4)
	memory := min(max(codelMemory*limits.Backlog, leastMemory), mostBacklog)
	if !differs(float64(target), float64(c.leaf.target), 2*backlogStep) && !differs(float64(interval), float64(c.leaf.interval), 2*backlogStep) &&
		!differs(float64(memory), float64(c.leaf.limit), 2*backlogStep) {
		return nil
	}
	microseconds := func(d time.Duration) *uint32 { return new(uint32(min(d, time.Minute).Microseconds())) }
	c.leaf = leaf{memory, target, interval}
	object.Attribute = tc.Attribute{Kind: "fq_codel", FqCodel: &tc.FqCodel{Target: microseconds(target), Interval: microseconds(interval), MemoryLimit: new(uint32(memory))}}
	if isNew {
		codel := object.FqCodel
		codel.Flows, codel.Quantum, codel.ECN = new(uint32(codelFlows)), new(uint32(fullPacket)), new(uint32(1))
	}
	err := k.conn.Qdisc().Replace(object)
	if k.lacksFQ = isNew && errors.Is(err, unix.ENOENT); k.lacksFQ {
		c.leaf = leaf{}
		return k.setLeaf(c, limits, isNew)
	}
	return err
}

// count reads the leaves, as a class knows nothing of what CoDel drops.
func (k *kernel) count() error {
	qdiscs, err := k.conn.Qdisc().Get()
	for _, q := range qdiscs {
		major, _ := core.SplitHandle(q.Handle)
		if c := k.classes[uint16(major)]; c != nil && q.Ifindex == wire.ShaperIndex && q.Stats != nil {
			c.backlog, c.dropped, c.droppedTotal = int(q.Stats.Backlog), c.dropped+int(q.Stats.Drops-c.droppedTotal), q.Stats.Drops
			if !k.lacksFQ {
				// A FIFO would have dropped the rest. Counted, it would raise the limit, and with it CoDel's target, without end.
				c.backlog = min(c.backlog, c.limit)
			}
		}
	}
	return err
}
