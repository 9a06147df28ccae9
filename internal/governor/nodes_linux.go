package governor

import (
	"time"

	"headgate/cc"
	"headgate/internal/sector"
	"headgate/internal/subscriber"
	"headgate/internal/units"
)

// node is a site or a sector, in each cc.Direction. What we send is its download.
type node [2]sector.Node

// placeNodes follows a change of Subscribers. A node keeps its estimates as long as its name.
func (g *Governor) placeNodes() {
	if g.config.Subscribers == nil {
		return
	}
	before := g.nodes
	g.nodes = make(map[string]*node, len(g.config.Subscribers.Nodes))
	for _, listed := range g.config.Subscribers.Nodes {
		n := before[listed.Name]
		if n == nil {
			n = new(node)
		}
		for d, bits := range [2]float64{cc.Up: listed.Down, cc.Down: listed.Up} {
			n[d].Place(g.nodeOf(listed.Parent, cc.Direction(d)), units.DataRate(bits))
		}
		g.nodes[listed.Name] = n
	}
}

func (g *Governor) nodeOf(listed *subscriber.Node, d cc.Direction) *sector.Node {
	if listed == nil {
		return nil
	}
	return &g.nodes[listed.Name][d]
}

// placeLine puts a line with controllers beneath its node, if they can keep to a share.
func (g *Governor) placeLine(l *line) {
	var entry subscriber.Entry
	if g.config.Subscribers != nil {
		entry = g.config.Subscribers.Entry(l.key)
	}
	if l.parent = entry.Parent; !g.config.Algorithm.TakesLimits() {
		entry.Parent = nil
	}
	for d, bits := range [2]float64{cc.Up: entry.MinDown, cc.Down: entry.MinUp} {
		l.shares[d].Place(g.nodeOf(entry.Parent, cc.Direction(d)), units.DataRate(bits), l.limits[d].Ceiling)
	}
}

// reportShare follows a tick of one of the line's controllers. paths are its flows and probes.
func (g *Governor) reportShare(l *line, d cc.Direction, paths []*cc.Flow, decision cc.Decision, now time.Duration) {
	if l.parent == nil || g.isUnlimited() {
		return
	}
	delivered, isSampled := 0, false
	for _, f := range paths {
		delivered, isSampled = delivered+f.Delivered, isSampled || len(f.Samples) > 0
	}
	g.trees[d].Report(&l.shares[d], now, delivered, decision, isSampled)
}

// Node describes a site or a sector.
type Node struct {
	Name string
	// Busy counts the subscribers beneath it that have just moved bytes.
	Busy int
	// Directions are indexed by cc.Direction.
	Directions [2]NodeDirection
}

// NodeDirection is one direction of a Node.
type NodeDirection struct {
	// Throughput counts all bytes per second of the last period. Rate is the payload that the
	// node carried when it was last full, or zero.
	Throughput, Rate float64
	// Queue is the mean of its busy subscribers'.
	Queue            time.Duration
	HasQueue, IsFull bool
}

// Nodes are in the order of the directory's. It visits the busy lines only.
func (g *Governor) Nodes() []Node {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.nodes) == 0 {
		return nil
	}
	now, listed := g.now(), g.config.Subscribers.Nodes
	nodes, queues, places := make([]Node, len(listed)), make([][2]mean, len(listed)), make(map[*subscriber.Node]int, len(listed))
	for i, n := range listed {
		places[n] = i
	}
	for rank := g.active.Back(); rank != nil && now-lineAt(rank).busyAt < busyFor; rank = rank.Prev() {
		described := g.describe(lineAt(rank))
		for above := lineAt(rank).parent; above != nil; above = above.Parent {
			i := places[above]
			nodes[i].Busy++
			for d, direction := range described.Directions {
				if nodes[i].Directions[d].Throughput += direction.Throughput; direction.HasQueue {
					queues[i][d].add(direction.Queue)
				}
			}
		}
	}
	for i, n := range listed {
		nodes[i].Name = n.Name
		for _, d := range directions {
			direction, found := &nodes[i].Directions[d], g.nodeOf(n, d)
			direction.Rate, direction.IsFull = found.Found(), found.IsFull(now)
			direction.Queue, direction.HasQueue = queues[i][d].value(), queues[i][d].count > 0
		}
	}
	return nodes
}
