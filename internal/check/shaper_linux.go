package check

import (
	"encoding/binary"
	"fmt"
	"net"

	"golang.org/x/sys/unix"

	"headgate/internal/units"
)

// From linux/rtnetlink.h, pkt_sched.h, pkt_cls.h and tc_mirred.h.
const (
	tcHeader, tcDeviceAt, tcParentAt = 20, 4, 12
	tcKind, tcOptions                = 1, 2
	ingressFilters                   = 0xfffffff2
	cakeRate                         = 2
	mirredParameters, mirredDeviceAt = 2, 24
)

// actionsOf says in which attribute a classifier keeps its actions.
var actionsOf = map[string]uint16{"u32": 7, "matchall": 2, "flower": 3, "basic": 3, "fw": 4, "bpf": 1}

func tcRequest(device int, parent uint32) []byte {
	request := make([]byte, tcHeader)
	binary.NativeEndian.PutUint32(request[tcDeviceAt:], uint32(device))
	binary.NativeEndian.PutUint32(request[tcParentAt:], parent)
	return request
}

// shaperOn names the qdisc that limits a device's rate, if there is one.
func shaperOn(device uint32, qdiscs []field) string {
	for _, qdisc := range qdiscs {
		if qdisc.from(tcDeviceAt).native() != device {
			continue
		}
		switch attributes := qdisc.from(tcHeader); attributes.at(tcKind).text() {
		case "htb", "tbf", "hfsc", "cbq":
			return attributes.at(tcKind).text()
		case "cake":
			if rate := attributes.at(tcOptions, cakeRate).native64(); rate > 0 {
				return "cake at " + units.FormatRate(8*float64(rate))
			}
		}
	}
	return ""
}

// ingressShaper says how filters limit what a device receives, if they do.
func ingressShaper(filters, qdiscs []field) string {
	for _, filter := range filters {
		attributes := filter.from(tcHeader)
		for _, action := range attributes.at(tcOptions, actionsOf[attributes.at(tcKind).text()]).list() {
			switch action.at(tcKind).text() {
			case "police":
				return "a policer"
			case "mirred":
				device := action.at(tcOptions, mirredParameters).from(mirredDeviceAt).native()
				if shaper := shaperOn(device, qdiscs); shaper != "" {
					return shaper + " on " + quoted(nameOf(device))
				}
			}
		}
	}
	return ""
}

func shapers(link net.Interface) []Finding {
	if link.Index == 0 {
		return []Finding{{Level: Skipped, Message: "There is no link to look at."}}
	}
	qdiscs, err := dump(unix.NETLINK_ROUTE, unix.RTM_GETQDISC, tcRequest(0, 0))
	if err != nil {
		return unless(err, "the qdiscs", nil)
	}
	const fix = "Turn off sqm, cake-autorate or whatever sets it up, or run: tc qdisc del dev %s %s"
	var findings []Finding
	if shaper := shaperOn(uint32(link.Index), qdiscs); shaper != "" {
		findings = append(findings, Finding{
			Level: Warning, Fix: fmt.Sprintf(fix, shellWord(link.Name), "root"),
			Message: fmt.Sprintf("Uploads on %s are already shaped, by %s. That caps the rate, and headgate cannot see its queue.", quoted(link.Name), shaper),
		})
	}
	filters, err := dump(unix.NETLINK_ROUTE, unix.RTM_GETTFILTER, tcRequest(link.Index, ingressFilters))
	if shaper := ingressShaper(filters, qdiscs); shaper != "" {
		findings = append(findings, Finding{
			Level: Warning, Fix: fmt.Sprintf(fix, shellWord(link.Name), "ingress"),
			Message: fmt.Sprintf("Downloads on %s are already shaped, by %s. That caps the rate, and headgate cannot see its queue.", quoted(link.Name), shaper),
		})
	}
	return append(findings, unless(err, "the link's filters", nil)...)
}

func nameOf(device uint32) string {
	if found, err := net.InterfaceByIndex(int(device)); err == nil {
		return found.Name
	}
	return fmt.Sprint("device-", device)
}
