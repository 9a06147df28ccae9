package sim

import (
	"headgate/bench/internal/ledger"
	"headgate/bench/internal/link"
)

// network holds the packets that are on the link, by their link.Packet.ID.
type network struct {
	model   *link.Model
	packets []packet
	free    []int
	ledger  *ledger.Ledger
	// connections counts those made, and so gives each a port.
	connections uint16
}

// packet is a segment for an endpoint, or anything else with what its arrival does.
type packet struct {
	to        *endpoint
	segment   segment
	onArrival func()
	ticket    ledger.Ticket
	// isHidden is a neighbour's.
	isHidden bool
}

func (w *world) send(envelope link.Packet, p packet) {
	if p.to != nil {
		p.ticket = w.ledger.Enter(w.now, p.to.conn.key, envelope.Direction, uint32(p.segment.seq), int(p.segment.end-p.segment.seq))
	}
	if last := len(w.free) - 1; last >= 0 {
		envelope.ID, w.free = w.free[last], w.free[:last]
		w.packets[envelope.ID] = p
	} else {
		envelope.ID, w.packets = len(w.packets), append(w.packets, p)
	}
	if w.gateway != nil && envelope.Direction == link.Up && !p.isHidden {
		w.gateway.tap.see(envelope, &w.packets[envelope.ID])
	}
	w.model.Send(w.now, envelope)
}

func (w *world) arrive(event link.Event) {
	if w.gateway != nil && event.Direction == link.Down && !event.Lost && !w.packets[event.ID].isHidden {
		w.gateway.tap.see(event.Packet, &w.packets[event.ID])
	}
	p := w.packets[event.ID]
	w.free = append(w.free, event.ID)
	p.ticket.Leave(event)
	switch {
	case p.to == nil && !event.Lost:
		p.onArrival()
	case p.to == nil || p.to.conn.closed:
	case event.Lost:
		p.to.peer.sender.noteDrop(p.segment.serial)
	default:
		p.to.onSegment(&p.segment)
	}
}
