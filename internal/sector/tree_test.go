package sector

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"headgate/cc"
	_ "headgate/internal/testkit/seeded"
)

const (
	mbit = 125_000.0
	tick = 4 * ms
)

// pipe is a fluid bottleneck with a bottomless buffer.
type pipe struct{ capacity, backlog, offered float64 }

func (p *pipe) delay() time.Duration {
	return time.Duration(p.backlog / p.capacity * float64(time.Second))
}

// sender stands in for a controller: it holds a queue of a millisecond, less the one that it is told to ignore.
type sender struct {
	Subscriber
	path       []*pipe
	rate, most float64
	mean       float64
	hidden     time.Duration
}

type network struct {
	tree    Tree
	now     time.Duration
	pipes   []*pipe
	senders []*sender
}

func newNode(parent *Node, listed float64) *Node {
	n := new(Node)
	n.Place(parent, listed)
	return n
}

func (n *network) pipe(capacity float64) *pipe {
	n.pipes = append(n.pipes, &pipe{capacity: capacity})
	return n.pipes[len(n.pipes)-1]
}

func (n *network) add(parent *Node, modem float64, shared ...*pipe) {
	s := &sender{path: append(shared, n.pipe(modem)), rate: mbit * float64(1+len(n.senders)%3), most: math.Inf(1)}
	s.Place(parent, 0, 0)
	n.senders = append(n.senders, s)
}

// run leaves each sender's mean rate over that time.
func (n *network) run(length time.Duration) {
	for _, s := range n.senders {
		s.mean = 0
	}
	for range length / tick {
		n.now += tick
		for _, s := range n.senders {
			queue, share, part := s.hidden, s.Share(n.now), 1.0
			for _, p := range s.path {
				if queue += p.delay(); p.backlog > 0 {
					part = min(part, p.capacity/p.offered)
				}
			}
			own := max(queue-share.Queue-s.hidden, 0)
			s.rate = min(max(s.rate*(1+max(ms-own, -5*ms).Seconds()*4), leastShare), orInfinite(share.Ceiling), 2*s.most)
			sent := s.sending(own) * part
			s.mean += sent * tick.Seconds() / length.Seconds()
			n.tree.Report(&s.Subscriber, n.now, int(sent*tick.Seconds()), cc.Decision{Rate: s.rate, Queue: queue, Target: ms}, true)
		}
		for _, p := range n.pipes {
			p.offered = 0
		}
		for _, s := range n.senders {
			for _, p := range s.path {
				p.offered += s.sending(max(s.queue-s.Share(n.now).Queue-s.hidden, 0))
			}
		}
		for _, p := range n.pipes {
			p.backlog = max(p.backlog+(p.offered-p.capacity)*tick.Seconds(), 0)
		}
		n.tree.Step(n.now)
	}
}

func (s *sender) sending(queue time.Duration) float64 {
	return min(s.rate/(1+queue.Seconds()/0.02), s.most)
}

func (n *network) expect(t *testing.T, rates ...float64) {
	t.Helper()
	for i, s := range n.senders {
		if got := s.mean / mbit; got < 0.92*rates[i] || got > 1.05*rates[i] {
			t.Errorf("subscriber %d has %.2f Mbit/s, want %g", i, got, rates[i])
		}
	}
}

func TestEachSectorIsFoundAndTheirSiteIsNot(t *testing.T) {
	var n network
	site := newNode(nil, 1000*mbit)
	a, b, modems := newNode(site, 100*mbit), newNode(site, 100*mbit), newNode(site, 100*mbit)
	radioA, radioB := n.pipe(40*mbit), n.pipe(12*mbit)
	for range 4 {
		n.add(a, 50*mbit, radioA)
	}
	for range 2 {
		n.add(b, 50*mbit, radioB)
	}
	n.add(modems, 8*mbit)
	n.add(modems, 3*mbit)
	n.run(8 * time.Second)
	n.run(20 * time.Second)
	n.expect(t, 10, 10, 10, 10, 6, 6, 8, 3)
	for name, found := range map[string][2]float64{"a": {a.Found(), 40}, "b": {b.Found(), 12}, "the site": {site.Found(), 0}, "the modems' sector": {modems.Found(), 0}} {
		if got := found[0] / mbit; math.Abs(got-found[1]) > 0.05*found[1] {
			t.Errorf("%s is found at %.1f Mbit/s, want %g", name, got, found[1])
		}
	}
}

func TestADelayThatNoCutShortensHoldsNobodyBack(t *testing.T) {
	var n network
	node := newNode(nil, 0)
	for range 3 {
		n.add(node, 10*mbit)
	}
	n.run(5 * time.Second)
	for _, s := range n.senders {
		s.hidden = 30 * ms
	}
	n.run(60 * time.Second)
	n.expect(t, 10, 10, 10)
}

func TestALoneSubscriberOutgrowsTheRateDespiteALastingDelay(t *testing.T) {
	var n network
	node, radio := newNode(nil, 0), n.pipe(10*mbit)
	for range 3 {
		n.add(node, 40*mbit, radio)
	}
	n.run(8 * time.Second)
	n.senders, radio.capacity = n.senders[:1], 100*mbit
	n.run(freshFor + tick)
	n.senders[0].hidden = 30 * ms
	n.run(rateMemory + 5*time.Second)
	n.run(5 * time.Second)
	n.expect(t, 40)
}

func TestWhatOneLeavesGoesToTheRest(t *testing.T) {
	var n network
	node, radio := newNode(nil, 0), n.pipe(30*mbit)
	for range 3 {
		n.add(node, 100*mbit, radio)
	}
	n.run(8 * time.Second)
	n.senders[0].most = 2 * mbit
	n.run(time.Second)
	n.run(5 * time.Second)
	n.expect(t, 2, 14, 14)
}

func TestADivisionIsFairAndWithinEveryLimit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var tree Tree
		var nodes []*Node
		rates := rapid.Float64Range(5*mbit, 100*mbit) // enough for every leastShare
		for i := range rapid.IntRange(1, 6).Draw(t, "nodes") {
			var parent *Node
			if i > 0 {
				parent = nodes[rapid.IntRange(0, i-1).Draw(t, "parent")]
			}
			nodes = append(nodes, newNode(parent, rates.Draw(t, "listed")))
		}
		subscribers := make([]Subscriber, rapid.IntRange(1, 12).Draw(t, "subscribers"))
		for i := range subscribers {
			subscribers[i].Place(nodes[rapid.IntRange(0, len(nodes)-1).Draw(t, "node")], rapid.Float64Range(0, 10*mbit).Draw(t, "minimum"), 0)
		}
		used := make([]float64, len(subscribers))
		for now := stepPeriod; now < 8*time.Second; now += stepPeriod {
			for i := range subscribers {
				used[i] = min(orInfinite(subscribers[i].Share(now).Ceiling), 200*mbit)
				tree.Report(&subscribers[i], now, int(used[i]*stepPeriod.Seconds()), cc.Decision{Rate: used[i]}, false)
			}
			tree.Step(now)
		}
		checkLoads(t, subscribers, used)
	})
}

func checkLoads(t *rapid.T, subscribers []Subscriber, used []float64) {
	loads := map[*Node]float64{}
	for i := range subscribers {
		for n := subscribers[i].parent; n != nil; n = n.parent {
			loads[n] += used[i]
		}
	}
	for i := range subscribers {
		isHeld := false
		for n := subscribers[i].parent; n != nil; n = n.parent {
			if isHeld = isHeld || loads[n] > 0.95*n.listed; loads[n] > 1.05*n.listed {
				t.Fatalf("a node of %g carries %g", n.listed, loads[n])
			}
		}
		if !isHeld || used[i] < leastShare/2 {
			t.Fatalf("subscriber %d has %g, and is beneath a full node: %v", i, used[i], isHeld)
		}
	}
}
