package shaper

import (
	"math"
	"slices"
	"time"

	"github.com/florianl/go-tc"

	"headgate/internal/wire"
)

const (
	// A rate is changed for a hundredth of it or more, or after settleTime. A backlog is for a tenth.
	rateStep, backlogStep = 0.01, 0.1
	settleTime            = 20 * time.Millisecond
	// For each class there is, readings are countCost further apart, and changes of under largeStep
	// changeCost. That bounds their share of a core.
	countCost, changeCost, largeStep = 200 * time.Microsecond, 200 * time.Microsecond, 0.1
	// unlimited empties a class that is no longer wanted, at 8 Gbit/s.
	unlimited = 1e9
)

// class is a Queue as the kernel has it. It is not there while its id is zero.
type class struct {
	id       uint16
	rate     float64
	leaf     leaf
	rateAt   time.Time
	diverted map[wire.Stream]uint16
	streams  []wire.Stream
	// limit is the Backlog of its Limits.
	limit, backlog int
	dropped        int
	droppedTotal   uint32
}

// kernel is the shaper's device and its steering.
type kernel struct {
	wire      *wire.Wire
	diversion wire.Diversion
	conn      *tc.Tc
	hasRoot   bool
	lacksFQ   bool
	classes   map[uint16]*class
	// owners keeps a stream that has moved from being restored by its former class.
	owners map[wire.Stream]*class
	// Both kinds of id go round, so that one is long unused before it is used again.
	classIDs, streamIDs ids

	countedAt, renewedAt time.Time
}

type ids struct {
	used map[uint16]bool
	last uint16
}

// take gives one from 2 up to limit, as 1 is the root's handle, or zero.
func (i *ids) take(limit uint16) uint16 {
	for len(i.used) < int(limit)-2 {
		if i.last = max((i.last+1)%limit, 2); !i.used[i.last] {
			i.used[i.last] = true
			return i.last
		}
	}
	return 0
}

func (k *kernel) prepare(now time.Time) error {
	if k.conn == nil {
		k.diversion.RestoreAll()
		k.classes, k.owners, k.classIDs.used, k.streamIDs.used = map[uint16]*class{}, map[wire.Stream]*class{}, map[uint16]bool{}, map[uint16]bool{}
		return k.wire.Do(func() (err error) {
			k.conn, err = tc.Open(&tc.Config{})
			return err
		})
	}
	if len(k.classes) == 0 || now.Sub(k.countedAt) < max(CountPeriod, time.Duration(len(k.classes))*countCost) {
		return nil
	}
	k.countedAt = now
	return k.count()
}

// close leaves the classes, which empty by themselves.
func (k *kernel) close() {
	if k.conn != nil {
		_ = k.diversion.LeaseShaper(0) // at worst it runs out
		_ = k.conn.Close()
	}
	k.conn, k.hasRoot, k.classes, k.renewedAt = nil, false, nil, time.Time{}
}

func (k *kernel) renew(now time.Time) error {
	if len(k.classes) == 0 || now.Sub(k.renewedAt) < renewal {
		return nil
	}
	k.renewedAt = now
	return k.diversion.LeaseShaper(lease)
}

func differs(a, b, step float64) bool { return math.Abs(a-b) > step*max(a, b) }

// bring makes a class what it should be.
func (k *kernel) bring(c *class, limits Limits, streams []wire.Stream, now time.Time) error {
	if limits.Rate == 0 {
		return k.release(c, now)
	}
	isNew := c.id == 0
	if isNew {
		if err := k.addRoot(); err != nil {
			return err
		}
		*c = class{id: k.classIDs.take(2 * MostQueues), diverted: map[wire.Stream]uint16{}}
		k.classes[c.id] = c
	}
	age := now.Sub(c.rateAt)
	isDue := differs(c.rate, limits.Rate, rateStep) || c.rate != limits.Rate && age >= settleTime
	if isDue && age >= time.Duration(len(k.classes)-1)*changeCost || differs(c.rate, limits.Rate, largeStep) {
		if err := k.setRate(c, limits.Rate, now); err != nil {
			return err
		}
	}
	c.limit = limits.Backlog
	if err := k.setLeaf(c, limits, isNew); err != nil {
		return err
	}
	return k.divert(c, streams)
}

// release first lets the backlog out, so that no later packet overtakes it.
func (k *kernel) release(c *class, now time.Time) error {
	switch {
	case c.id == 0:
		return nil
	case c.rate != unlimited:
		return k.setRate(c, unlimited, now)
	case now.Sub(c.rateAt) < CountPeriod:
		return nil
	case len(c.diverted) > 0:
		c.rateAt = now
		return k.divert(c, nil)
	}
	id := c.id
	delete(k.classes, id)
	delete(k.classIDs.used, id)
	*c = class{}
	return k.deleteClass(id)
}

func (k *kernel) divert(c *class, streams []wire.Stream) error {
	if slices.Equal(c.streams, streams) && len(c.diverted) <= len(streams) {
		return nil
	}
	wanted := map[wire.Stream]bool{}
	for _, stream := range streams {
		wanted[stream] = true
	}
	for stream := range c.diverted {
		if !wanted[stream] {
			k.restore(c, stream)
		}
	}
	for _, stream := range streams {
		if owner := k.owners[stream]; owner == c {
			continue
		} else if owner != nil {
			k.restore(owner, stream)
		}
		id := k.streamIDs.take(wire.MostStreams)
		if id == 0 {
			return nil
		}
		c.diverted[stream], k.owners[stream] = id, c
		if err := k.diversion.Divert(stream, id, c.id); err != nil {
			return err
		}
	}
	c.streams = streams
	return nil
}

func (k *kernel) restore(c *class, stream wire.Stream) {
	k.diversion.Restore(stream)
	delete(k.streamIDs.used, c.diverted[stream])
	delete(c.diverted, stream)
	delete(k.owners, stream)
}
