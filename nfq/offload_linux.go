package nfq

import (
	"cmp"
	"errors"
	"net/netip"

	"github.com/mdlayher/netlink"
	"github.com/ti-mo/conntrack"
	"github.com/ti-mo/netfilter"
	"golang.org/x/sys/unix"

	"headgate/internal/wire"
)

// A flowtable takes packets at the device beneath a VLAN, PPPoE or a bridge, or in
// hardware, and so would carry a split connection's past our steering. The kernel never
// offloads an entry whose sequence numbers are adjusted. Only a new entry can be given
// that, so the entry is replaced by a copy with an adjustment of zero.

// forbidOffload fails for a connection whose entry is not found, as that may be in a conntrack
// zone. One that is in a flowtable leaves it within a second.
func (p *Path) forbidOffload(key wire.Key) error {
	if !p.offloads.Load() {
		return nil
	}
	err := p.conntrack.ForbidOffload(key.Ends[wire.Far], key.Ends[wire.Near])
	if err != nil && (!errors.Is(err, errUntracked) || p.shouldBeTracked(key)) {
		return errors.Join(ErrOffload, err)
	}
	return nil
}

// ForbidOffload takes the addresses of either direction of a TCP connection.
func (c *Conntrack) ForbidOffload(from, to netip.AddrPort) error {
	e, err := c.lookUp(from, to, unix.IPPROTO_TCP)
	if err != nil || e.Status.SeqAdjust() || e.Helper.Name != "" {
		return err
	}
	request, err := e.createRequest()
	if err == nil {
		err = c.table.Delete(conntrack.Flow{TupleOrig: e.TupleOrig, TupleReply: e.TupleReply})
	}
	if err == nil {
		_, err = c.netfilter.Query(request)
	}
	if err != nil {
		return err
	}
	// Kernels differ in which status a new entry may be given.
	return c.table.Update(conntrack.Flow{TupleOrig: e.TupleOrig, TupleReply: e.TupleReply, Status: e.Status&(conntrack.StatusSeenReply|conntrack.StatusAssured) | conntrack.StatusConfirmed})
}

type attribute = netfilter.Attribute

func nested(kind uint16, children ...attribute) attribute {
	return attribute{Type: kind, Nested: true, Children: children}
}

func leaf(kind uint16, data ...byte) attribute { return attribute{Type: kind, Data: data} }

// createRequest is written out, as the library's Create has neither NAT nor an adjustment of
// zero. The numbers are those of nfnetlink_conntrack.h.
func (e *entry) createRequest() (netlink.Message, error) {
	const original, reply, protoInfo, sourceNAT, timeout, mark, destinationNAT, sequenceAdjustment, labels = 1, 2, 4, 6, 7, 8, 13, 15, 22
	// An offloaded entry shows no timeout and no state. Its next packet sets the right timeout.
	const someSeconds, established = 300, 3
	sent, leaving, zero := e.sent(), e.leaving(), make([]byte, 4)
	tcp := cmp.Or(e.ProtoInfo.TCP, &conntrack.ProtoInfoTCP{State: established})
	// The copy has not seen the windows, so it is liberal with them, as a flowtable is.
	liberal := func(flags uint16) []byte { return []byte{byte(flags>>8) | 0x08, 0xff} }
	all := []attribute{
		tupleAttribute(original, sent.Initiator, sent.Responder, unix.IPPROTO_TCP), tupleAttribute(reply, sent.Responder, sent.Initiator, unix.IPPROTO_TCP),
		leaf(timeout, netfilter.Uint32Bytes(cmp.Or(e.Timeout, someSeconds))...), leaf(mark, netfilter.Uint32Bytes(e.Mark)...),
		nested(sequenceAdjustment, leaf(1, zero...), leaf(2, zero...), leaf(3, zero...)),
		nested(protoInfo, nested(1, leaf(1, tcp.State), leaf(2, tcp.OriginalWindowScale), leaf(3, tcp.ReplyWindowScale),
			leaf(4, liberal(tcp.OriginalFlags)...), leaf(5, liberal(tcp.ReplyFlags)...))),
	}
	if sent.Initiator != leaving.Initiator {
		all = append(all, natAttribute(sourceNAT, leaving.Initiator))
	}
	if sent.Responder != leaving.Responder {
		all = append(all, natAttribute(destinationNAT, leaving.Responder))
	}
	if e.Labels != nil {
		all = append(all, leaf(labels, e.Labels...))
	}
	return netfilter.MarshalNetlink(conntrackHeader(0, netlink.Acknowledge|netlink.Create|netlink.Excl, sent.Initiator), all)
}

func tupleAttribute(kind uint16, from, to netip.AddrPort, number uint8) attribute {
	const addresses, transport, protocol, sourcePort = 1, 2, 1, 2
	source := map[bool]uint16{false: 1, true: 3}[from.Addr().Is6()]
	return nested(kind,
		nested(addresses, leaf(source, from.Addr().AsSlice()...), leaf(source+1, to.Addr().AsSlice()...)),
		nested(transport, leaf(protocol, number), leaf(sourcePort, netfilter.Uint16Bytes(from.Port())...), leaf(sourcePort+1, netfilter.Uint16Bytes(to.Port())...)))
}

func natAttribute(kind uint16, to netip.AddrPort) attribute {
	const ports, firstPort = 3, 1
	address := map[bool]uint16{false: 1, true: 4}[to.Addr().Is6()]
	return nested(kind, leaf(address, to.Addr().AsSlice()...), nested(ports, leaf(firstPort, netfilter.Uint16Bytes(to.Port())...)))
}
