package conntrack

import (
	"cmp"
	"net/netip"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// A flowtable takes packets at the device beneath a VLAN, PPPoE or a bridge, or in
// hardware, and so would carry a split connection's past our steering. The kernel never
// offloads an entry whose sequence numbers are adjusted. Only a new entry can be given
// that, so the entry is replaced by a copy with an adjustment of zero.

// HasFlowtables says whether the gateway's firewall has any.
func (t *Table) HasFlowtables() bool {
	flowtables, _ := t.conn.Execute(netlink.Message{ // a kernel that refuses has none
		Header: netlink.Header{Type: unix.NFNL_SUBSYS_NFTABLES<<8 | unix.NFT_MSG_GETFLOWTABLE, Flags: netlink.Request | netlink.Dump},
		Data:   make([]byte, netfilterHeader),
	})
	return len(flowtables) > 0
}

// ForbidOffload keeps a TCP connection out of every flowtable. One that is in a flowtable
// leaves it within a second.
func (t *Table) ForbidOffload(entry *Entry) error {
	if entry.status&sequenceAdjusted != 0 || entry.attributes.bytes(ctaHelper) != nil {
		return nil
	}
	if err := t.change(ctDelete, 0, entry.Original, nil); err != nil {
		return err
	}
	if err := t.change(ctNew, netlink.Create|netlink.Excl, entry.Original, entry.encodeCopy); err != nil {
		return err
	}
	// Kernels differ in which status a new entry may be given.
	return t.change(ctNew, 0, entry.Original, func(e *netlink.AttributeEncoder) {
		e.Uint32(ctaStatus, entry.status&(seenReply|assured)|confirmed)
	})
}

func (e *Entry) encodeCopy(to *netlink.AttributeEncoder) {
	// An offloaded entry shows no timeout. Its next packet sets the right one.
	const someSeconds, position, before, after = 300, 1, 2, 3
	e.Original.Reversed().encode(to, ctaReply)
	encodeNAT(to, ctaSourceNAT, e.Original.From, e.Reply.To)
	encodeNAT(to, ctaDestinationNAT, e.Original.To, e.Reply.From)
	to.Uint32(ctaTimeout, cmp.Or(e.attributes.number(ctaTimeout), someSeconds))
	for _, kind := range []uint16{ctaMark, ctaLabels} {
		if data := e.attributes.bytes(kind); data != nil {
			to.Bytes(kind, data)
		}
	}
	nest(to, ctaSequenceAdjustment, func(to *netlink.AttributeEncoder) {
		for _, kind := range []uint16{position, before, after} {
			to.Uint32(kind, 0)
		}
	})
	nest(to, ctaProtoInfo, e.encodeTCP)
}

// encodeTCP is liberal with windows, which the copy has not seen. So is a flowtable.
func (e *Entry) encodeTCP(to *netlink.AttributeEncoder) {
	const tcp, state, scale, flags, established, liberal = 1, 1, 2, 4, 3, 0x08
	was := e.attributes.in(ctaProtoInfo).in(tcp)
	nest(to, tcp, func(to *netlink.AttributeEncoder) {
		to.Uint8(state, uint8(cmp.Or(was.number(state), established)))
		for direction := range uint16(2) {
			to.Uint8(scale+direction, uint8(was.number(scale+direction)))
			to.Bytes(flags+direction, []byte{uint8(was.number(flags+direction)>>8) | liberal, 0xff})
		}
	})
}

func encodeNAT(to *netlink.AttributeEncoder, kind uint16, before, after netip.AddrPort) {
	const address4, ports, address6, firstPort = 1, 3, 4, 1
	if before == after {
		return
	}
	nest(to, kind, func(to *netlink.AttributeEncoder) {
		if address := after.Addr(); address.Is4() {
			to.Bytes(address4, address.AsSlice())
		} else {
			to.Bytes(address6, address.AsSlice())
		}
		nest(to, ports, func(to *netlink.AttributeEncoder) { to.Uint16(firstPort, after.Port()) })
	})
}
