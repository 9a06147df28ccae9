package check

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"

	"headgate/internal/iface"
)

func checkLinks(r *Report, s Settings) {
	names, unrouted := s.Links, error(nil)
	if len(names) == 0 {
		if names, unrouted = iface.OfRoutes(s.Subscribers); unrouted != nil {
			names = []string{""}
		}
	}
	var shown []string
	var ofLinks, ofForwarding, ofShapers []Finding
	var forwarded string
	for _, name := range names {
		link, found := findLink(s, name, unrouted)
		on, off := forwarding(name)
		shown, ofLinks, forwarded = append(shown, quoted(name)), append(ofLinks, found...), cmp.Or(on, forwarded)
		ofForwarding, ofShapers = append(ofForwarding, off...), append(ofShapers, shapers(link)...)
	}
	r.add("link", strings.Join(shown, ", "), ofLinks...)
	r.add("forwarding", forwarded, slices.CompactFunc(ofForwarding, func(a, b Finding) bool { return a.Fix == b.Fix })...)
	r.add("shaper", "None.", ofShapers...)
}

// findLink gives a zero index for a link that is not there. err is why it has no name.
func findLink(s Settings, name string, err error) (link net.Interface, down []Finding) {
	if link.Name = name; err == nil {
		link.Index, err = iface.Index(name)
	}
	switch _, offline := iface.OfDefaultRoute(); {
	case err != nil && (s.Wait || len(s.Links) > 0 && offline != nil):
		return link, []Finding{{Level: Warning, Message: fmt.Sprintf("The daemon would wait, as %v.", err)}}
	case err != nil:
		return link, []Finding{{Level: Failure, Message: fmt.Sprintf("%v, or add --wait.", err)}}
	}
	if err := iface.CheckNotBridge(name); err != nil {
		return link, []Finding{{Level: Warning, Message: fmt.Sprintf("Nothing would be governed, as %v.", err)}}
	}
	if err := iface.CheckUplink(name); err != nil && len(s.Subscribers) == 0 {
		return link, []Finding{{Level: Warning, Message: fmt.Sprintf("%s does not lead to the modem: %v.", quoted(name), err)}}
	}
	needed := []string{name}
	if bridge, isInline := iface.InlineBridge(name); isInline {
		needed = slices.Concat(bridge.Ports, []string{bridge.Name})
	}
	for _, name := range needed {
		if found, err := net.InterfaceByName(name); err == nil && found.Flags&net.FlagUp == 0 {
			down = append(down, Finding{Level: Warning, Message: quoted(name) + " is down.", Fix: "ip link set " + shellWord(name) + " up"})
		}
	}
	return link, down
}

func isOff(sysctl string) bool {
	value, err := os.ReadFile("/proc/sys/net/" + sysctl)
	return err == nil && strings.TrimSpace(string(value)) == "0"
}

func forwarding(link string) (well string, _ []Finding) {
	const keep = ", and keep it in a file in /etc/sysctl.d."
	if _, isInline := iface.InlineBridge(link); isInline || iface.CheckNotBridge(link) != nil {
		return "A bridge needs none.", nil
	}
	// IPv4 goes by the setting of the interface that a packet came in on.
	off4, fix := isOff("ipv4/ip_forward"), "sysctl -w net.ipv4.ip_forward=1"
	if own := "ipv4/conf/" + link + "/forwarding"; link != "" && !strings.Contains(link, "/") {
		if !off4 {
			fix = "sysctl -w " + shellWord("net/"+own) + "=1"
		}
		if _, err := os.Stat("/proc/sys/net/" + own); err == nil {
			off4 = isOff(own)
		}
	}
	on6 := isOff("ipv6/conf/all/disable_ipv6") && !isOff("ipv6/conf/all/forwarding")
	switch {
	case off4 && on6:
		return "", []Finding{{Level: Warning, Message: "IPv4 forwarding is off, so only IPv6 would be governed.", Fix: fix + keep}}
	case off4:
		return "", []Finding{{Level: Failure, Message: "Forwarding is off, and headgate governs only what this machine forwards.", Fix: fix + keep}}
	case on6:
		return "IPv4 and IPv6.", nil
	}
	return "IPv4. For IPv6 too, set net.ipv6.conf.all.forwarding=1.", nil
}
