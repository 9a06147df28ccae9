package check

import (
	"fmt"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// From linux/netfilter/nfnetlink.h and nf_tables.h.
const (
	netfilterHeader              = 4
	flowtableName, flowtableFlag = 2, 7
	inHardware                   = 1
)

func dumpFirewall(kind netlink.HeaderType) ([]field, error) {
	return dump(unix.NETLINK_NETFILTER, unix.NFNL_SUBSYS_NFTABLES<<8|kind, make([]byte, netfilterHeader))
}

func offload() []Finding {
	flowtables, err := dumpFirewall(unix.NFT_MSG_GETFLOWTABLE)
	var software, hardware []string
	for _, answer := range flowtables {
		a := answer.from(netfilterHeader)
		if name := fmt.Sprintf("table %s, flowtable %s", quoted(a.at(unix.NFTA_TABLE_NAME).text()), quoted(a.at(flowtableName).text())); a.at(flowtableFlag).big()&inHardware != 0 {
			hardware = append(hardware, name)
		} else {
			software = append(software, name)
		}
	}
	var findings []Finding
	if hardware != nil {
		findings = append(findings, Finding{
			Level: Warning, Details: hardware,
			Message: "Hardware flow offload hides traffic from headgate, which then cannot leave room for it. Split connections are not offloaded.",
			Fix:     "Remove `flags offload` from the flowtable. On OpenWrt, set flow_offloading_hw to 0 in /etc/config/firewall.",
		})
	}
	if software != nil {
		findings = append(findings, Finding{
			Level: Warning, Details: software,
			Message: "Flow offload is on, and split connections cannot use it. A CPU that needs it to fill the link will fall short. On a VLAN or PPPoE it also hides other traffic from headgate.",
			Fix:     "See whether the link still fills without the flowtable. On OpenWrt, set flow_offloading to 0 in /etc/config/firewall.",
		})
	}
	return unless(err, "the firewall", findings)
}
