package lab

import (
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"

	"headgate/bench/netns"
)

// installFirewall gives the gateway the rules of an ordinary home router.
func installFirewall(gateway *netns.Namespace) error {
	conn, err := nftables.New(nftables.WithNetNSFd(gateway.FD()))
	if err != nil {
		return err
	}
	add := func(chain *nftables.Chain, rules ...[]expr.Any) {
		conn.AddChain(chain)
		for _, rule := range rules {
			conn.AddRule(&nftables.Rule{Table: chain.Table, Chain: chain, Exprs: rule})
		}
	}
	router := conn.AddTable(&nftables.Table{Family: nftables.TableFamilyINet, Name: "router"})
	dropping := func(name string, hook *nftables.ChainHook) *nftables.Chain {
		return &nftables.Chain{
			Table: router, Name: name, Type: nftables.ChainTypeFilter,
			Hooknum: hook, Priority: nftables.ChainPriorityFilter, Policy: new(nftables.ChainPolicyDrop),
		}
	}
	accept := []expr.Any{&expr.Verdict{Kind: expr.VerdictAccept}}
	known := slices.Concat([]expr.Any{
		&expr.Ct{Key: expr.CtKeySTATE, Register: 1},
		&expr.Bitwise{
			SourceRegister: 1, DestRegister: 1, Len: 4, Xor: make([]byte, 4),
			Mask: binaryutil.NativeEndian.PutUint32(expr.CtStateBitESTABLISHED | expr.CtStateBitRELATED),
		},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: make([]byte, 4)},
	}, accept)
	// With no terminator, a name is a prefix.
	inbound := []expr.Any{&expr.Meta{Key: expr.MetaKeyIIFNAME, Register: 1}, &expr.Cmp{Register: 1, Data: []byte(lanInterface)}}
	outbound := named(expr.MetaKeyOIFNAME, wanInterface)

	add(dropping("input", nftables.ChainHookInput), known,
		slices.Concat(named(expr.MetaKeyIIFNAME, "lo"), accept), slices.Concat(inbound, accept))
	add(dropping("forward", nftables.ChainHookForward), known, slices.Concat(inbound, outbound, accept))
	add(&nftables.Chain{
		Table: router, Name: "nat", Type: nftables.ChainTypeNAT,
		Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource,
	}, slices.Concat(outbound, []expr.Any{&expr.Masq{}}))
	return conn.Flush()
}

func dropICMP(server *netns.Namespace) error {
	conn, err := nftables.New(nftables.WithNetNSFd(server.FD()))
	if err != nil {
		return err
	}
	table := conn.AddTable(&nftables.Table{Family: nftables.TableFamilyINet, Name: "server"})
	chain := conn.AddChain(&nftables.Chain{Table: table, Name: "input", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookInput, Priority: nftables.ChainPriorityFilter})
	conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{
		&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1}, &expr.Cmp{Register: 1, Data: []byte{unix.IPPROTO_ICMP}}, &expr.Verdict{Kind: expr.VerdictDrop},
	}})
	return conn.Flush()
}

func named(key expr.MetaKey, name string) []expr.Any {
	return []expr.Any{
		&expr.Meta{Key: key, Register: 1},
		&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: []byte(name + "\x00")},
	}
}

// addFlowtable offloads at the devices beneath the links, as OpenWrt's firewall does.
func addFlowtable(gateway *netns.Namespace, wan string) error {
	conn, err := nftables.New(nftables.WithNetNSFd(gateway.FD()))
	if err != nil {
		return err
	}
	table := conn.AddTable(&nftables.Table{Family: nftables.TableFamilyINet, Name: "shortcut"})
	fast := conn.AddFlowtable(&nftables.Flowtable{Table: table, Name: "fast", Devices: []string{lanInterface, wan}})
	chain := conn.AddChain(&nftables.Chain{Table: table, Name: "forward", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookForward, Priority: nftables.ChainPriorityMangle})
	conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{&expr.FlowOffload{Name: fast.Name}}})
	return needs(conn.Flush(), "nf_flow_table_inet nft_flow_offload")
}
