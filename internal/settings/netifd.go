package settings

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// Routes is what the kernel knows better than netifd.
type Routes struct {
	// Default is the device of the main table's default route, or of what carries it if
	// that is a VPN's. It is empty if there is none.
	Default string
	IsVPN   func(device string) bool
}

// router is the answer to `ubus call network.interface dump`.
type router struct {
	Interfaces []netif `json:"interface"`
	// balanced names those that mwan3 uses.
	balanced []string
}

type netif struct {
	Name     string   `json:"interface"`
	Up       bool     `json:"up"`
	Proto    string   `json:"proto"`
	Device   string   `json:"device"`
	L3Device string   `json:"l3_device"`
	Metric   int      `json:"metric"`
	Routes   []subnet `json:"route"`
	IPv4     []subnet `json:"ipv4-address"`
	IPv6     []subnet `json:"ipv6-address"`
	Assigned []subnet `json:"ipv6-prefix-assignment"`
}

type subnet struct {
	Address netip.Addr `json:"address"`
	Mask    int        `json:"mask"`
}

func (n *netif) hasDefaultRoute() bool {
	return n.Up && slices.ContainsFunc(n.Routes, func(r subnet) bool { return r.Mask == 0 })
}

// device foretells the name for an interface that is down, so that a redial changes no setting.
func (n *netif) device() string {
	if slices.Contains([]string{"ppp", "pppoe", "pppoa", "pptp", "l2tp", "3g"}, n.Proto) {
		return cmp.Or(n.L3Device, n.Proto+"-"+n.Name)
	}
	return cmp.Or(n.L3Device, n.Device, n.Name)
}

// find prefers the name as it is spelt.
func (r *router) find(name string) *netif {
	i := slices.IndexFunc(r.Interfaces, func(n netif) bool { return n.Name == name })
	if i < 0 {
		i = slices.IndexFunc(r.Interfaces, func(n netif) bool { return strings.EqualFold(n.Name, name) })
	}
	if i < 0 {
		return nil
	}
	return &r.Interfaces[i]
}

// link is one value of the daemon's --link.
type link struct {
	device string
	// settings begin with their colon.
	settings string
	// warning is set for an interface that is down.
	warning string
}

// withLink keeps one of two interfaces that share a device, as wan and wan6 do.
func withLink(links []link, l link) []link {
	i := slices.IndexFunc(links, func(other link) bool {
		return other.device == l.device && (other.settings == "" || l.settings == "" || other.settings == l.settings)
	})
	if i < 0 {
		return append(links, l)
	}
	if links[i].settings = cmp.Or(links[i].settings, l.settings); l.warning == "" {
		links[i].warning = ""
	}
	return links
}

// named follows interfaces to their devices. Any other name is a device's.
func (r *router) named(values []string, routes Routes) (links []link) {
	for _, value := range values {
		for _, l := range r.split(value) {
			if n := r.find(l.device); n != nil {
				if l.device = n.device(); !n.Up {
					l.warning = fmt.Sprintf("the interface %s is down, and will be governed once it is up", n.Name)
				}
			}
			links = withLink(links, l)
		}
	}
	if routes.Default != "" && !slices.ContainsFunc(links, func(l link) bool { return l.warning == "" }) && len(links) > 0 {
		links[0].warning += fmt.Sprintf("; the default route is by %s: delete the option link to follow it", routes.Default)
	}
	return links
}

// split reads "wan, wwan" and "wan:up=5Mbit wwan". Settings have commas and spaces of their
// own, so only the name of an interface ends them.
func (r *router) split(value string) (links []link) {
	for _, word := range strings.Fields(value) {
		names, settings, hasSettings := strings.Cut(word, ":")
		if last := len(links) - 1; last >= 0 && (names == "" || links[last].settings != "" && r.find(strings.TrimRight(names, ",")) == nil) {
			links[last].settings = strings.TrimSpace(links[last].settings + " " + word)
			continue
		}
		for _, name := range items(names) {
			links = append(links, link{device: name})
		}
		if hasSettings && len(links) > 0 {
			links[len(links)-1].settings = ":" + settings
		}
	}
	for i := range links {
		links[i].settings = strings.TrimRight(links[i].settings, ",")
	}
	return links
}

// uplinks has the device of the default route, and those of mwan3, which moves
// traffic among them and leaves that route alone.
func (r *router) uplinks(routes Routes) (links []link) {
	candidates := slices.DeleteFunc(slices.Clone(r.Interfaces), func(n netif) bool { return !n.hasDefaultRoute() || routes.IsVPN(n.L3Device) })
	slices.SortStableFunc(candidates, func(a, b netif) int { return cmp.Compare(a.Metric, b.Metric) })
	if routes.Default != "" {
		links = []link{{device: routes.Default}}
	} else if len(candidates) > 0 {
		// The option ip4table keeps an interface's routes out of the main table.
		links = []link{{device: candidates[0].L3Device}}
	}
	for _, n := range candidates {
		if slices.Contains(r.balanced, n.Name) {
			links = withLink(links, link{device: n.L3Device})
		}
	}
	return links
}

// withSubnets replaces an interface, as in "guest" or "guest=0.5", by its subnets.
func (r *router) withSubnets(hosts []string) []string {
	all := []string{}
	for _, item := range hosts {
		name, _, _ := strings.Cut(item, "=")
		n := r.find(name)
		if n == nil || strings.Trim(name, "0123456789") == "" {
			all = append(all, item)
			continue
		}
		var prefixes []string
		for _, s := range slices.Concat(n.IPv4, n.IPv6, n.Assigned) {
			prefixes = append(prefixes, netip.PrefixFrom(s.Address, s.Mask).Masked().String()+item[len(name):])
		}
		// One that is down stands for no host, where an empty list could stand for all.
		if prefixes == nil && item == name {
			prefixes = []string{"0.0.0.0/32"}
		}
		slices.Sort(prefixes)
		all = append(all, slices.Compact(prefixes)...)
	}
	return all
}
