package iface

import (
	"github.com/google/nftables"
	"github.com/mdlayher/netlink"
	"github.com/ti-mo/netfilter"
	"golang.org/x/sys/unix"
)

// Flowtable is one of the firewall's, which lets established flows bypass it.
type Flowtable struct {
	Table, Name string
	InHardware  bool
}

// Flowtables lists those of all tables in one request, where google/nftables takes one for each table.
func Flowtables(conn *netfilter.Conn) (all []Flowtable, _ error) {
	request, _ := netfilter.MarshalNetlink(netfilter.Header{ // it has no attributes
		SubsystemID: netfilter.NFSubsysNFTables, MessageType: unix.NFT_MSG_GETFLOWTABLE, Flags: netlink.Request | netlink.Dump,
	}, nil)
	answers, err := conn.Query(request)
	for _, answer := range answers {
		var f Flowtable
		for _, fields, err := netfilter.DecodeNetlink(answer); err == nil && fields.Next(); {
			switch fields.Type() {
			case nftables.NFTA_FLOWTABLE_TABLE:
				f.Table = fields.String()
			case nftables.NFTA_FLOWTABLE_NAME:
				f.Name = fields.String()
			case nftables.NFTA_FLOWTABLE_FLAGS:
				f.InHardware = nftables.FlowtableFlags(fields.Uint32())&nftables.FlowtableFlagsHWOffload != 0
			}
		}
		all = append(all, f)
	}
	return all, err
}
