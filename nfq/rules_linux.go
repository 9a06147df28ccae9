package nfq

import (
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// What headgate claims in the kernel. The marks are single bits of the top byte,
// clear of mwan3 (0x3f00), pbr (0xff0000) and sqm (0xff).
const (
	tableName   = "headgate"
	aliveSet    = "alive"
	queueNumber = 18503
	zone        = 18503
	routeTable  = 18503
	// initiatorMark is on what we send toward an initiator.
	initiatorMark = 0x20000000
	// localMark routes a packet of a split connection to our sockets.
	localMark = 0x40000000
	// responderPriority is on what we send toward a responder. That leg's mark
	// must stay exactly the SYN's, for the gateway's own routing rules.
	responderPriority = 0x48470001
)

type chain struct {
	name     string
	kind     nftables.ChainType
	hook     *nftables.ChainHook
	priority nftables.ChainPriority
	rules    []rule
}

type rule struct {
	// modules names what a kernel that refuses the rule is missing.
	modules string
	clauses clause
	// fallback is tried if the kernel refuses clauses.
	fallback clause
}

func needs(modules string, clauses ...clause) rule {
	return rule{modules: modules, clauses: slices.Concat(clauses...)}
}

// family holds what differs between IPv4 and IPv6.
type family struct {
	number                    byte
	source, destination, size uint32
	ctSource, ctDestination   expr.CtKey
	loopback                  []byte
	checksum                  expr.PayloadCsumType
}

var (
	ipv4 = family{unix.NFPROTO_IPV4, 12, 16, 4, ctSourceIP4, ctDestinationIP4, []byte{127, 0, 0, 1}, expr.CsumTypeInet}
	ipv6 = family{unix.NFPROTO_IPV6, 8, 24, 16, ctSourceIP6, ctDestinationIP6, []byte{15: 1}, expr.CsumTypeNone}
)

func (f family) matches() clause { return meta(expr.MetaKeyNFPROTO).is(f.number) }

// ruleset is the whole table. docs/architecture.md follows a SYN through it.
func ruleset(config Config, gates []*gate) []chain {
	link := config.Link
	const filter, nat = nftables.ChainTypeFilter, nftables.ChainTypeNAT
	// firstNAT precedes every other NAT chain, and the first to decide wins.
	const firstNAT = -199
	enqueue := verdict(expr.VerdictJump, "enqueue")
	helper := needs("nft_ct", ct(expr.CtKeyHELPER), verdict(expr.VerdictReturn, ""))
	return []chain{
		{name: "enqueue", rules: []rule{{modules: "nft_queue, or xt_NFQUEUE with nft_compat", clauses: nativeQueue(), fallback: xtQueue()}}},
		{name: "as_sent", rules: slices.Concat([]rule{helper}, setDestination(original, gates), []rule{needs("nf_tables", alive(), enqueue)})},
		{name: "as_translated", rules: setDestination(reply, gates)},
		{name: "as_leaving", rules: []rule{helper, needs("nf_tables", alive(), enqueue)}},
		{"see", filter, nftables.ChainHookForward, 1000, crossing(link, gates, "as_sent")},
		{"quic", filter, nftables.ChainHookForward, 999, refuseQUIC(config)},
		{"redo", filter, nftables.ChainHookForward, 1001, crossing(link, gates, "as_translated")},
		{"ask", filter, nftables.ChainHookPostrouting, 1000, crossing(link, gates, "as_leaving")},
		{"out", filter, nftables.ChainHookOutput, -310, []rule{
			needs("nft_ct with CONFIG_NF_CONNTRACK_ZONES", meta(expr.MetaKeyMARK).has(initiatorMark), setZone(reply)),
			needs("nft_ct with CONFIG_NF_CONNTRACK_ZONES", meta(expr.MetaKeyPRIORITY).is(native32(responderPriority)...),
				value(native32(0)).intoMeta(expr.MetaKeyPRIORITY), setZone(original)),
		}},
		{"keep_destination", nat, nftables.ChainHookOutput, firstNAT, keepAddress(expr.NATTypeDestNAT, gates)},
		{"keep_source", nat, nftables.ChainHookPostrouting, firstNAT, keepAddress(expr.NATTypeSourceNAT, gates)},
		{"pre", filter, nftables.ChainHookPrerouting, 1000, divert(gates)},
	}
}

func isTCP() clause  { return meta(expr.MetaKeyL4PROTO).is(unix.IPPROTO_TCP) }
func inZone() clause { return ct(expr.CtKeyZONE).is(native16(zone)...) }

// alive matches while the daemon's heartbeat lasts.
func alive() clause {
	return meta(expr.MetaKeyL4PROTO).then(&expr.Lookup{SourceRegister: 1, SetName: aliveSet})
}

// refuseQUIC answers a new UDP flow to port 443 with "port unreachable", on which
// browsers turn to TCP at once.
func refuseQUIC(config Config) []rule {
	if !config.RefuseQUIC {
		return nil
	}
	const port, portAt = 443, 2
	quic := slices.Concat(
		meta(expr.MetaKeyL4PROTO).is(unix.IPPROTO_UDP), alive(), ct(expr.CtKeySTATE).has(expr.CtStateBitNEW),
		header(expr.PayloadBaseTransportHeader, portAt, 2).is(port>>8, port&0xff))
	refuse := encode(&expr.Reject{Type: unix.NFT_REJECT_ICMPX_UNREACH, Code: unix.NFT_REJECT_ICMPX_PORT_UNREACH})
	return acrossLink(config.Link, "nft_reject_inet", quic, refuse)
}

// acrossLink acts on matching packets that enter or leave by the link.
func acrossLink(link, modules string, match, action clause) []rule {
	name, in, out := interfaceName(link), meta(expr.MetaKeyIIFNAME), meta(expr.MetaKeyOIFNAME)
	return []rule{
		needs(modules, match, out.is(name...), in.isNot(name...), action),
		needs(modules, match, in.is(name...), out.isNot(name...), action),
	}
}

// crossing sends the first SYN of each connection that is forwarded across the
// link to a chain. A SYN that was passed once is confirmed, so its repeats are
// not held again.
func crossing(link string, gates []*gate, target string) []rule {
	const finSynRstAck, syn = 0x17, 0x02
	opens := slices.Concat(
		isTCP(),
		header(expr.PayloadBaseTransportHeader, 13, 1).maskXOR([]byte{finSynRstAck}, []byte{0}).is(syn),
		ct(expr.CtKeySTATE).has(expr.CtStateBitNEW),
		ct(expr.CtKeySTATUS).lacks(ctConfirmed),
		meta(expr.MetaKeyIIF).isNot(native32(0)...))
	if len(gates) == 1 {
		opens = slices.Concat(opens, gates[0].matches())
	}
	return acrossLink(link, "nft_ct", opens, verdict(expr.VerdictGoto, target))
}

// setDestination undoes a port forward (original) or does it again (reply), so
// that the queue sees the SYN as its initiator sent it.
func setDestination(direction byte, gates []*gate) []rule {
	const ip4ChecksumAt, tcpChecksumAt, portAt = 10, 16, 2
	translated := ct(expr.CtKeySTATUS).has(ctDNAT)
	port := expr.CtKeyPROTODST
	if direction == reply {
		port = expr.CtKeyPROTOSRC
	}
	rules := []rule{needs("nft_ct", translated, isTCP(), ctOf(direction, port).then(&expr.Payload{
		OperationType: expr.PayloadWrite, SourceRegister: 1, Base: expr.PayloadBaseTransportHeader,
		Offset: portAt, Len: 2, CsumType: expr.CsumTypeInet, CsumOffset: tcpChecksumAt,
	}))}
	for _, g := range gates {
		address := g.ctDestination
		if direction == reply {
			address = g.ctSource
		}
		rules = append(rules, needs("nft_ct", translated, g.matches(), ctOf(direction, address).then(&expr.Payload{
			OperationType: expr.PayloadWrite, SourceRegister: 1, Base: expr.PayloadBaseNetworkHeader,
			Offset: g.destination, Len: g.size, CsumType: g.checksum, CsumOffset: ip4ChecksumAt,
			CsumFlags: unix.NFT_PAYLOAD_L4CSUM_PSEUDOHDR,
		})))
	}
	return rules
}

// keepAddress translates our own packets to the address that they already have,
// which keeps the gateway's NAT rules from translating them a second time.
func keepAddress(kind expr.NATType, gates []*gate) []rule {
	var rules []rule
	for _, g := range gates {
		offset := g.source
		if kind == expr.NATTypeDestNAT {
			offset = g.destination
		}
		rules = append(rules, needs("nft_nat", inZone(), g.matches(),
			header(expr.PayloadBaseNetworkHeader, offset, g.size).then(&expr.NAT{Type: kind, Family: uint32(g.number), RegAddrMin: 1})))
	}
	return rules
}

// divert delivers the packets of split connections to our sockets.
func divert(gates []*gate) []rule {
	rules := []rule{needs("nft_ct", inZone(),
		meta(expr.MetaKeyMARK).maskXOR(native32(^uint32(localMark)), native32(localMark)).intoMeta(expr.MetaKeyMARK))}
	for _, g := range gates {
		rules = append(rules, needs("nft_tproxy", ctOf(reply, expr.CtKeyZONE).is(native16(zone)...), g.matches(), isTCP(),
			value(g.loopback).then(
				&expr.Immediate{Register: 2, Data: []byte{byte(g.port >> 8), byte(g.port)}},
				&expr.TProxy{Family: g.number, RegAddr: 1, RegPort: 2})))
	}
	return rules
}
