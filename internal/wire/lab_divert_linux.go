//go:build !nolab

package wire

import (
	"errors"
	"slices"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// The lab diverts TCP and UDP only. The same map is in both namespaces: the gateway's picks
// the packets, and ours gives them their class.

var shaperLease = &nftables.Set{Table: labTable, Name: "shaping", KeyType: nftables.TypeInetProto, HasTimeout: true}

// streamMap goes from a packet's addresses and ports to its class.
func streamMap(is6 bool) *nftables.Set {
	set := claimSet(is6)
	set.Name, set.HasTimeout, set.IsMap, set.DataType = set.Name+"_shaped", false, true, nftables.TypeClassID
	return set
}

// classOf leaves a diverted packet's class in the first register.
func classOf(is6 bool) clause {
	ethertype, size, sourceAt := []byte{0x08, 0}, uint32(4), uint32(12)
	if is6 {
		ethertype, size, sourceAt = []byte{0x86, 0xdd}, 16, 8
	}
	return append(metaIs(expr.MetaKeyPROTOCOL, ethertype...),
		&expr.Payload{DestRegister: unix.NFT_REG32_00, Base: expr.PayloadBaseNetworkHeader, Offset: sourceAt, Len: 2 * size},
		&expr.Payload{DestRegister: unix.NFT_REG32_00 + size/2, Base: expr.PayloadBaseTransportHeader, Offset: 0, Len: 2},
		&expr.Payload{DestRegister: unix.NFT_REG32_00 + size/2 + 1, Base: expr.PayloadBaseTransportHeader, Offset: 2, Len: 2},
		&expr.Lookup{SourceRegister: unix.NFT_REG32_00, DestRegister: 1, IsDestRegSet: true, SetName: streamMap(is6).Name})
}

func (l *lab) changeInside(prepare func(*nftables.Conn) error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return errors.Join(prepare(l.inside), l.inside.Flush())
}

func (l *lab) joinShaper(veth, _ uint32) error {
	if l.shaper == veth {
		return nil
	}
	l.shaper = veth
	return l.changeInside(func(c *nftables.Conn) (err error) {
		c.AddTable(labTable)
		chain := c.AddChain(&nftables.Chain{
			Table: labTable, Name: "queue", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookIngress, Priority: nftables.ChainPriorityFilter, Device: shaperVeth.insideName,
		})
		c.FlushChain(chain)
		for _, is6 := range []bool{false, true} {
			err = errors.Join(err, c.AddSet(streamMap(is6), nil))
			c.AddRule(&nftables.Rule{Table: labTable, Chain: chain, Exprs: slices.Concat(classOf(is6), clause{&expr.Meta{Key: expr.MetaKeyPRIORITY, SourceRegister: true, Register: 1}})})
		}
		c.AddRule(&nftables.Rule{Table: labTable, Chain: chain, Exprs: sendBy(ShaperIndex)})
		return err
	})
}

func (s Stream) element() (*nftables.Set, nftables.SetElement) {
	return streamMap(s.Ends[Near].Addr().Is6()), nftables.SetElement{Key: elementOf(s.Ends[s.From], s.Ends[s.From.Other()])}
}

func (l *lab) Divert(s Stream, _, class uint16) error {
	const handle = 1 << 16
	set, element := s.element()
	element.Val = native(handle | uint32(class))
	add := func(c *nftables.Conn) error { return c.SetAddElements(set, []nftables.SetElement{element}) }
	return errors.Join(l.changeInside(add), l.change(add))
}

func (l *lab) Restore(s Stream) {
	set, element := s.element()
	remove := func(c *nftables.Conn) error { return c.SetDeleteElements(set, []nftables.SetElement{element}) }
	_, _ = l.change(remove), l.changeInside(remove)
}

func (l *lab) RestoreAll() {
	flush := func(c *nftables.Conn) error { c.FlushSet(streamMap(false)); c.FlushSet(streamMap(true)); return nil }
	_, _ = l.change(flush), l.changeInside(flush)
}

func (l *lab) LeaseShaper(period time.Duration) error {
	return l.change(func(c *nftables.Conn) error {
		if c.FlushSet(shaperLease); period == 0 {
			return nil
		}
		return c.SetAddElements(shaperLease, []nftables.SetElement{{Key: []byte{unix.IPPROTO_TCP}, Timeout: period}, {Key: []byte{unix.IPPROTO_UDP}, Timeout: period}})
	})
}
