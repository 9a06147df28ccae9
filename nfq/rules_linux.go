package nfq

import (
	"encoding/binary"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"
	"golang.org/x/sys/unix"

	"headgate/internal/wire"
)

// The whole ruleset of our namespace. Only SYNs, datagrams to QUIC's port and the packets
// of claimed connections arrive there. One is delivered if its mark is its device's
// index, and otherwise forwarded.
//
//	chain hold {     SYN or UDP: queue, with bypass
//	                 all else: meta mark set iif }
//	chain divert {   SYN with a mark: tproxy to the listener }
const queueNumber, listenerPort = 0, 1

type clause = []expr.Any

func native16(value uint16) []byte { return binary.NativeEndian.AppendUint16(nil, value) }

func isProtocol(number byte) clause {
	return clause{&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1}, &expr.Cmp{Register: 1, Data: []byte{number}}}
}

func isSYN() clause {
	const flagsAt, finSynRstAck, syn = 13, 0x17, 0x02
	return append(isProtocol(unix.IPPROTO_TCP),
		&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: flagsAt, Len: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 1, Mask: []byte{finSynRstAck}, Xor: []byte{0}},
		&expr.Cmp{Register: 1, Data: []byte{syn}})
}

// xtQueue is iptables' NFQUEUE target, for a kernel without nft_queue. Its revision 3
// takes the queue's number, a count of queues and flags, padded to eight bytes.
func xtQueue() expr.Any {
	const bypass = 1
	info := xt.Unknown(slices.Concat(native16(queueNumber), native16(1), native16(bypass), native16(0)))
	return &expr.Target{Name: "NFQUEUE", Rev: 3, Info: &info}
}

// installRules runs in our namespace. It replaces an earlier daemon's rules with no
// packet in between.
func installRules() error {
	hold := func(queue expr.Any) error {
		return fillChain("hold", nftables.ChainPriorityRaw, append(isSYN(), queue), append(isProtocol(unix.IPPROTO_UDP), queue),
			clause{&expr.Meta{Key: expr.MetaKeyIIF, Register: 1}, &expr.Meta{Key: expr.MetaKeyMARK, SourceRegister: true, Register: 1}})
	}
	if err := fillChain("divert", nftables.ChainPriorityMangle, append(isSYN(),
		&expr.Meta{Key: expr.MetaKeyMARK, Register: 1}, &expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: make([]byte, 4)},
		&expr.Immediate{Register: 1, Data: binary.BigEndian.AppendUint16(nil, listenerPort)}, &expr.TProxy{RegPort: 1})); err != nil {
		return wire.Missing("nf_tables with CONFIG_NF_TABLES_INET, and nft_tproxy", err)
	}
	if hold(&expr.Queue{Num: queueNumber, Total: 1, Flag: expr.QueueFlagBypass}) == nil {
		return nil
	}
	if err := hold(xtQueue()); err != nil {
		return wire.Missing("nft_queue, or xt_NFQUEUE with nft_compat", err)
	}
	return nil
}

func fillChain(name string, priority *nftables.ChainPriority, rules ...clause) error {
	var conn nftables.Conn
	table := conn.AddTable(&nftables.Table{Name: "headgate", Family: nftables.TableFamilyINet})
	chain := conn.AddChain(&nftables.Chain{Table: table, Name: name, Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookPrerouting, Priority: priority})
	conn.FlushChain(chain)
	for _, rule := range rules {
		conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: rule})
	}
	return conn.Flush()
}
