package nfq

import (
	"errors"
	"net/netip"

	"golang.org/x/sys/unix"

	"headgate/internal/sock"
	"headgate/internal/wire"
)

// judgeQUIC answers a new flow with "port unreachable", on which browsers
// turn to TCP at once. One that is under way, or may be the gateway's own, passes.
func (p *Path) judgeQUIC(id uint32, port wire.Port, ends Endpoints, datagram []byte) {
	from, to := ends.Initiator, ends.Responder
	if port.Side == wire.Near {
		from, to = to, from
	}
	if entry, err := p.conntrack.lookUp(from, to, unix.IPPROTO_UDP); err == nil && entry.Status.SeenReply() || p.isOwn(ends.Responder.Addr()) {
		p.queue.pass(id)
		return
	}
	p.queue.discard(id)
	if refusal, err := portUnreachable(ends, datagram); err == nil {
		p.sendRaw(refusal, ends.Initiator.Addr(), port)
	}
}

// sendRaw is for packets that may get lost anyway.
func (p *Path) sendRaw(packet []byte, to netip.Addr, by wire.Port) {
	_ = p.wire.Do(func() error {
		raw, err := sock.NewRaw(to)
		if err != nil {
			return err
		}
		defer sock.Close(raw)
		return errors.Join(sock.Set(raw, unix.SOL_SOCKET, unix.SO_MARK, int(by.Index())), sock.SendTo(raw, packet, netip.AddrPortFrom(to, 0)))
	})
}
