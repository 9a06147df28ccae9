package check

import (
	"fmt"

	"headgate/internal/iface"

	"github.com/ti-mo/netfilter"
)

func readFlowtables() ([]iface.Flowtable, error) {
	conn, err := netfilter.Dial(nil)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return iface.Flowtables(conn)
}

func offload() []Finding {
	flowtables, err := readFlowtables()
	var software, hardware []string
	for _, f := range flowtables {
		if name := fmt.Sprintf("table %s, flowtable %s", quoted(f.Table), quoted(f.Name)); f.InHardware {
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
			Message: "Flow offload is on, and split connections cannot use it. A CPU that needs it to fill the link will fall short. Beneath a bridge, or one of several PPPoE sessions, it also hides other traffic from headgate.",
			Fix:     "See whether the link still fills without the flowtable. On OpenWrt, set flow_offloading to 0 in /etc/config/firewall.",
		})
	}
	return unless(err, "the firewall", findings)
}
