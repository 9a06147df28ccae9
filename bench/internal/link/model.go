package link

import "time"

// Packet is what the model knows of a packet.
type Packet struct {
	ID        int // the caller's own
	Size      int
	Direction Direction
	Server    int  // the server at its far end; see Config.Servers
	Line      int  // which of several Lines it crosses
	Spared    bool // from random loss and reordering, but not from a full buffer
}

// Event is the end of a packet's passage.
type Event struct {
	Packet
	At   time.Duration
	Lost bool
}

// Model carries packets across a link. The same Config and packets always
// give the same events.
type Model struct {
	arrivals [2]fifo
	link     [2]*hop
	own      [][2]*hop // the servers' own paths
	stages   []stage
}

// stage is a place where packets wait, and where each goes from there.
type stage struct {
	packets *fifo
	onward  func(Packet) *hop // nil when the packet has arrived
}

// New returns an empty link.
func New(config Config) *Model {
	m := &Model{link: [2]*hop{newHop(&config, Down), newHop(&config, Up)}}
	arrived := func(Packet) *hop { return nil }
	toLink := func(p Packet) *hop { return m.link[p.Direction] }
	ownOr := func(otherwise func(Packet) *hop) func(Packet) *hop {
		return func(p Packet) *hop {
			if p.Server < 1 || p.Server > len(m.own) {
				return otherwise(p)
			}
			return m.own[p.Server-1][p.Direction]
		}
	}
	m.stages = []stage{{&m.arrivals[Down], ownOr(toLink)}}
	m.addExits(m.link[Down], arrived)
	m.stages = append(m.stages, stage{&m.arrivals[Up], toLink})
	m.addExits(m.link[Up], ownOr(arrived))
	for i, server := range config.Servers {
		path := &Config{
			Phases: []Phase{{Rates: [2]float64{server.Rate, server.Rate}, RTT: server.ExtraRTT}},
			Buffer: server.Buffer, Loss: server.Loss, Reorder: server.Reorder, Seed: config.Seed + uint64(i+1)<<32,
		}
		down, up := newHop(path, Down), newHop(path, Up)
		m.own = append(m.own, [2]*hop{down, up})
		m.addExits(down, toLink)
		m.addExits(up, arrived)
	}
	return m
}

func (m *Model) addExits(h *hop, onward func(Packet) *hop) {
	if m.stages = append(m.stages, stage{&h.inside, onward}); h.config.Reorder.Chance > 0 {
		m.stages = append(m.stages, stage{&h.late, onward})
	}
}

// Send puts a packet on the link. Each direction takes packets in the order of the calls.
func (m *Model) Send(at time.Duration, p Packet) { m.arrivals[p.Direction].push(timed{at, p}) }

func (m *Model) earliest() stage {
	first := m.stages[0]
	for _, s := range m.stages[1:] {
		if s.packets.next() < first.packets.next() {
			first = s
		}
	}
	return first
}

// Next is the first moment at which Pop may have an event, or Never for an empty link.
func (m *Model) Next() time.Duration { return m.earliest().packets.next() }

// Pop returns the next packet that has arrived or been lost by now, if there is one.
func (m *Model) Pop(now time.Duration) (Event, bool) {
	for {
		s := m.earliest()
		if s.packets.count == 0 || s.packets.next() > now {
			return Event{}, false
		}
		item := s.packets.pop()
		next := s.onward(item.packet)
		if next == nil || !next.enter(item.at, item.packet) {
			return Event{Packet: item.packet, At: item.at, Lost: next != nil}, true
		}
	}
}
