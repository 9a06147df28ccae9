package sim

import (
	"net/netip"

	"github.com/google/gopacket/layers"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
	"headgate/internal/sensor"
)

// network holds the packets that are on the link, by their link.Packet.ID.
type network struct {
	model     *link.Model
	packets   []packet
	free      []int
	flowTable *link.FlowTable
	// ports counts the flows that have been made.
	ports uint16
}

// packet is a segment for an endpoint, or anything else with what its arrival does.
type packet struct {
	to        *endpoint
	segment   segment
	onArrival func()
	tag       link.Tag
	// ends are nil for what belongs to no flow that could be busy.
	ends *sensor.Ends
	// isHidden is a neighbour's.
	isHidden bool
}

func (n *network) newEnds(l scenario.Load, protocol layers.IPProtocol) *sensor.Ends {
	const serverPort = 443
	n.ports++
	server := netip.AddrFrom4([4]byte{198, 51, 100, byte(l.Server + 1)})
	return &sensor.Ends{Leg: sensor.Leg{Local: netip.AddrPortFrom(hostOf(l), n.ports), Remote: netip.AddrPortFrom(server, serverPort)}, Protocol: uint8(protocol)}
}

func (w *world) crossesGateway(p *packet) bool { return w.gateway != nil && !p.isHidden }

func (w *world) send(envelope link.Packet, p packet) {
	if envelope.Direction == link.Down || !w.crossesGateway(&p) || !w.gateway.shaper.divert(envelope, &p) {
		w.enter(envelope, p)
	}
}

// enter puts a packet on the link.
func (w *world) enter(envelope link.Packet, p packet) {
	if p.to != nil {
		p.tag = w.flowTable.Enter(w.now, p.to.conn.key, envelope.Direction, uint32(p.segment.seq), int(p.segment.end-p.segment.seq))
	}
	if last := len(w.free) - 1; last >= 0 {
		envelope.ID, w.free = w.free[last], w.free[:last]
		w.packets[envelope.ID] = p
	} else {
		envelope.ID, w.packets = len(w.packets), append(w.packets, p)
	}
	if envelope.Direction == link.Up && w.crossesGateway(&p) {
		w.gateway.see(envelope, &p)
	}
	w.model.Send(w.now, envelope)
}

func (w *world) arrive(event link.Event) {
	p := w.packets[event.ID]
	w.free = append(w.free, event.ID)
	if p.tag.Leave(event); event.Lost {
		p.lose()
		return
	}
	if event.Direction == link.Up {
		p.deliver()
		return
	}
	if w.crossesGateway(&p) {
		if w.gateway.see(event.Packet, &p); w.gateway.shaper.divert(event.Packet, &p) {
			return
		}
	}
	w.forward(p)
}

// forward takes a packet from the gateway to its host.
func (w *world) forward(p packet) {
	if w.config.Internet > 0 && p.ends != nil && p.ends.Protocol == uint8(layers.IPProtocolUDP) {
		later := p // so that only this case allocates
		w.at(w.now+w.config.Internet, later.deliver)
	} else {
		p.deliver()
	}
}

func (p *packet) lose() {
	if p.to != nil {
		p.to.peer.sender.noteDrop(p.segment.serial)
	}
}

func (p *packet) deliver() {
	if p.to == nil {
		p.onArrival()
	} else if !p.to.conn.closed {
		p.to.onSegment(p.segment)
	}
}
