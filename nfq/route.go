package nfq

import "headgate/internal/wire"

// Route is how a connection crosses the gateway. It is all that another process needs
// to know of its SYN.
type Route struct {
	// ID is never that of another open connection.
	ID  uint64   `json:"id"`
	Key wire.Key `json:"key"`
	Seq uint32   `json:"seq"`
	// Sent is what the initiator wrote, and Leaving what the responder reads, after the
	// gateway's NAT. For an inbound connection the latter is known once Dial has returned.
	Sent    Endpoints `json:"sent"`
	Leaving Endpoints `json:"leaving"`
	// Link names the one that it crosses. Outbound says that the responder is the end beyond it.
	Link     string `json:"link"`
	Outbound bool   `json:"outbound,omitempty"`
	// OnGateway says that on the link the near end has one of the gateway's addresses.
	OnGateway bool `json:"on_gateway,omitempty"`
}

func (r *Route) initiatorSide() wire.Side {
	if r.Outbound {
		return wire.Near
	}
	return wire.Far
}

func (r *Route) port(side wire.Side) wire.Port { return wire.Port{Slot: r.Key.Slot, Side: side} }

// onLink is the ends as the link has them, and so as our sockets do.
func (r *Route) onLink() Endpoints {
	side := r.initiatorSide()
	return Endpoints{Initiator: r.Key.Ends[side], Responder: r.Key.Ends[side.Other()]}
}
