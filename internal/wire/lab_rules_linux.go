//go:build !nolab

package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/florianl/go-tc"
	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

type clause = []expr.Any

func native(value uint32) []byte { return binary.NativeEndian.AppendUint32(nil, value) }

func metaIs(key expr.MetaKey, value ...byte) clause {
	return clause{&expr.Meta{Key: key, Register: 1}, &expr.Cmp{Register: 1, Data: value}}
}

func setMeta(key expr.MetaKey, value ...byte) clause {
	return clause{&expr.Immediate{Register: 1, Data: value}, &expr.Meta{Key: key, SourceRegister: true, Register: 1}}
}

func transportIs(offset uint32, mask, value []byte) clause {
	size := uint32(len(value))
	return clause{
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: offset, Len: size},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: size, Mask: mask, Xor: make([]byte, size)}, &expr.Cmp{Register: 1, Data: value},
	}
}

// sendBy copies and drops, as google/nftables has no fwd.
func sendBy(device uint32) clause {
	return clause{&expr.Immediate{Register: 1, Data: native(device)}, &expr.Dup{RegAddr: 0, RegDev: 1, IsRegDevSet: true}, &expr.Verdict{Kind: expr.VerdictDrop}}
}

// isClaimed looks up a packet from a side, or the one that an ICMP error from there quotes.
func isClaimed(from Side, is6, quoted bool) clause {
	ethertype, protocol, size, sourceAt, header := []byte{0x08, 0}, byte(unix.IPPROTO_ICMP), uint32(4), uint32(12), uint32(20)
	if is6 {
		ethertype, protocol, size, sourceAt, header = []byte{0x86, 0xdd}, unix.IPPROTO_ICMPV6, 16, 8, 40
	}
	const icmpHeader = 8
	base, portAt := expr.PayloadBaseTransportHeader, icmpHeader+header
	if sourceAt += icmpHeader; !quoted {
		base, portAt, sourceAt, protocol = expr.PayloadBaseNetworkHeader, 0, sourceAt-icmpHeader, unix.IPPROTO_TCP
	} else {
		from = from.Other()
	}
	c := slices.Concat(metaIs(expr.MetaKeyPROTOCOL, ethertype...), metaIs(expr.MetaKeyL4PROTO, protocol))
	for place, side := range []Side{from, from.Other()} {
		c = append(c,
			&expr.Payload{DestRegister: unix.NFT_REG32_00 + uint32(side)*size/4, Base: base, Offset: sourceAt + uint32(place)*size, Len: size},
			&expr.Payload{DestRegister: unix.NFT_REG32_00 + size/2 + uint32(side), Base: expr.PayloadBaseTransportHeader, Offset: portAt + 2*uint32(place), Len: 2})
	}
	return append(c, &expr.Lookup{SourceRegister: unix.NFT_REG32_00, SetName: claimSet(is6).Name})
}

func isLeased(lease *nftables.Set) clause {
	return clause{&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1}, &expr.Lookup{SourceRegister: 1, SetName: lease.Name}}
}

func linkRules(s *slot, from Side, w *Wire) []clause {
	const flagsAt, finSynRstAck, syn, portAt = 13, 0x17, 0x02, 2
	take, accept := sendBy(s.veths[from]), &expr.Verdict{Kind: expr.VerdictAccept}
	rules := []clause{slices.Concat(metaIs(expr.MetaKeyMARK, native(uint32(w.marks))...), setMeta(expr.MetaKeyMARK, native(0)...), clause{accept})}
	for _, is6 := range []bool{false, true} {
		rules = append(rules, slices.Concat(isClaimed(from, is6, false), take), slices.Concat(isClaimed(from, is6, true), take))
	}
	for _, is6 := range []bool{false, true} {
		rules = append(rules, slices.Concat(isLeased(shaperLease), classOf(is6), sendBy(w.shaper)))
	}
	if from == Near {
		// Only the gateway's own packets have a user.
		rules = append(rules, clause{&expr.Meta{Key: expr.MetaKeySKUID, Register: 1}, &expr.Cmp{Op: expr.CmpOpGte, Register: 1, Data: native(0)}, accept})
	}
	offer := slices.Concat(isLeased(leaseSet), take)
	if s.catches {
		rules = append(rules, slices.Concat(metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_TCP), transportIs(flagsAt, []byte{finSynRstAck}, []byte{syn}), offer))
	}
	if s.RefusesQUIC {
		rules = append(rules, slices.Concat(metaIs(expr.MetaKeyL4PROTO, unix.IPPROTO_UDP), transportIs(portAt, []byte{0xff, 0xff}, []byte{443 >> 8, 443 & 0xff}), offer))
	}
	return rules
}

func addLabRules(c *nftables.Conn, s *slot, w *Wire) error {
	const destinationAt, sourceAt = 0, 6
	hasLinksMAC := func(at uint32) clause {
		return clause{&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseLLHeader, Offset: at, Len: uint32(len(ourMAC))}, &expr.Cmp{Register: 1, Data: s.device.address}}
	}
	tag := setMeta(expr.MetaKeyMARK, native(uint32(w.marks))...)
	// The inner veth has taken the link's address for another host's.
	forHost := setMeta(expr.MetaKeyPKTTYPE, unix.PACKET_HOST)
	for i, chain := range []struct {
		device string
		hook   *nftables.ChainHook
		rules  []clause
	}{
		{s.Name, nftables.ChainHookEgress, linkRules(s, Near, w)},
		{s.Name, nftables.ChainHookIngress, linkRules(s, Far, w)},
		{Port{s.number, Far}.gatewayName(), nftables.ChainHookIngress, []clause{slices.Concat(tag, sendBy(s.device.index))}},
		{Port{s.number, Near}.gatewayName(), nftables.ChainHookIngress, []clause{slices.Concat(tag, forHost, sendBy(s.veths[Near]))}},
		{shaperVeth.gatewayName, nftables.ChainHookIngress, []clause{
			slices.Concat(hasLinksMAC(sourceAt), tag, sendBy(s.device.index)), slices.Concat(hasLinksMAC(destinationAt), tag, forHost, sendBy(s.veths[Near])),
		}},
	} {
		made := c.AddChain(&nftables.Chain{
			Table: labTable, Name: fmt.Sprint("link", s.number, "_", i), Type: nftables.ChainTypeFilter, Hooknum: chain.hook, Priority: nftables.ChainPriorityFilter, Device: chain.device,
		})
		c.FlushChain(made)
		for _, rule := range chain.rules {
			c.AddRule(&nftables.Rule{Table: labTable, Chain: made, Exprs: rule})
		}
	}
	return nil
}

// returnToIngress does what nftables cannot. The sensor needs the marks, which tc may
// lack the module to set, so the rules tag a packet and send it out by the inner veth
// again. There this filter, which replaces an earlier one with no gap, takes what came from
// it or from the shaper.
func returnToIngress(s *slot) error {
	const ingressRedirect, stolen, terminal, firstNode = 3, 4, 1, 0x800<<20 | 1
	conn, err := tc.Open(&tc.Config{})
	if err != nil {
		return err
	}
	defer conn.Close()
	place := tc.Msg{Ifindex: s.veths[Near], Parent: egressHook, Handle: firstNode, Info: hook{}.ourFilter().Info}
	clsact := tc.Object{Msg: tc.Msg{Ifindex: place.Ifindex, Handle: ingressHandle, Parent: ingressParent}, Attribute: tc.Attribute{Kind: clsactQdisc}}
	err = unlessThere(conn.Qdisc().Add(&clsact))
	for _, from := range []string{Port{s.number, Near}.gatewayName(), shaperVeth.gatewayName} {
		err = errors.Join(err, conn.Filter().Replace(&tc.Object{Msg: place, Attribute: tc.Attribute{Kind: "u32", U32: &tc.U32{
			InDev:   &from,
			Sel:     &tc.U32Sel{Flags: terminal, NKeys: 1, Keys: []tc.U32Key{{}}},
			Actions: &[]*tc.Action{{Kind: "mirred", Mirred: &tc.Mirred{Parms: &tc.MirredParam{Action: stolen, Eaction: ingressRedirect, IfIndex: s.device.index}}}},
		}}}))
		place.Handle++
	}
	return err
}
