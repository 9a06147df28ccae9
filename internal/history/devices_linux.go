package history

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/vishvananda/netlink"

	"headgate/internal/input"
)

const (
	// Names are read again after namesLife, or after newcomerPause for an address that is not known.
	namesLife, newcomerPause = 30 * time.Second, 2 * time.Second
	largestNames             = 4 << 20
	// ownName is for the gateway's own traffic.
	ownName = "this gateway"
)

// UsualNames are where the hosts file and the leases are on Debian and OpenWrt. The first to name an address wins.
var UsualNames = []string{"/etc/hosts", "/var/lib/misc/dnsmasq*.leases", "/tmp/dhcp.leases", "/tmp/hosts/*", "/tmp/odhcpd.leases"}

// deviceNames says which addresses are one machine's, and what it is called. It is for one goroutine.
type deviceNames struct {
	// files are patterns.
	files []string

	readAt time.Time
	// named is what the files said when they had the sizes and times of version.
	named   []naming
	version string
	known   map[netip.Addr]naming
}

// identify is a status.Identify.
func (d *deviceNames) identify(address netip.Addr) (key, name string) {
	found, isKnown := d.known[address]
	if age := time.Since(d.readAt); age > namesLife || !isKnown && age > newcomerPause {
		d.readAt, d.known = time.Now(), joinNames(slices.Concat(ownAddresses(), d.readFiles(), neighbours()))
		found, isKnown = d.known[address]
	}
	if !isKnown {
		return address.String(), ""
	}
	return found.mac + "/" + strings.ToLower(found.name), found.name
}

// readFiles skips what cannot be read, as most of the usual files are missing on any one system.
func (d *deviceNames) readFiles() []naming {
	var files []string
	var version strings.Builder
	for _, pattern := range d.files {
		matches, _ := filepath.Glob(pattern)
		for _, file := range matches {
			if info, err := os.Stat(file); err == nil && info.Mode().IsRegular() {
				files = append(files, file)
				fmt.Fprintln(&version, file, info.Size(), info.ModTime())
			}
		}
	}
	if version.String() != d.version {
		d.version, d.named = version.String(), nil
		for _, file := range files {
			text, _ := input.Text(file, largestNames)
			d.named = append(d.named, parseNames(text)...)
		}
	}
	return d.named
}

func ownAddresses() (all []naming) {
	addresses, _ := net.InterfaceAddrs() // then they go by their numbers
	for _, a := range addresses {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil {
			all = append(all, naming{address: prefix.Addr(), name: ownName})
		}
	}
	return all
}

// neighbours join a device's IPv6 addresses, which no lease names, to its IPv4 address.
func neighbours() (all []naming) {
	listed, _ := netlink.NeighList(0, netlink.FAMILY_ALL) // then each address is a device
	for _, n := range listed {
		if address, ok := netip.AddrFromSlice(n.IP); ok && len(n.HardwareAddr) > 0 && address.Unmap().IsGlobalUnicast() {
			all = append(all, naming{address: address.Unmap(), mac: n.HardwareAddr.String()})
		}
	}
	return all
}

// joinNames gives an address the MAC address of its name, and the name of its MAC address,
// unless those are several: two phones may have one name, and a repeater's clients one MAC address.
func joinNames(all []naming) map[netip.Addr]naming {
	known := map[netip.Addr]naming{}
	for _, n := range all {
		first := known[n.address]
		known[n.address] = naming{n.address, cmp.Or(n.mac, first.mac), cmp.Or(first.name, n.name)}
	}
	const several = "\x00"
	macs, names, addresses4 := map[string]string{}, map[string]string{}, map[string]int{}
	note := func(of map[string]string, key, value string) {
		if of[key] = cmp.Or(of[key], value); !strings.EqualFold(of[key], value) {
			of[key] = several
		}
	}
	for _, n := range known {
		if n.address.Is4() {
			addresses4[n.mac]++
		}
		if n.mac != "" && n.name != "" {
			if note(macs, strings.ToLower(n.name), n.mac); n.address.Is4() {
				note(names, n.mac, n.name)
			}
		}
	}
	for address, n := range known {
		if n.name == "" && address.Is4() && addresses4[n.mac] > 1 {
			n.mac = ""
		}
		if mac := macs[strings.ToLower(n.name)]; n.mac == "" && mac != several {
			n.mac = mac
		}
		if name := names[n.mac]; name != "" && name != several && (n.name == "" || address.Is6()) {
			n.name = name
		}
		if known[address] = n; n.mac == "" && n.name == "" {
			delete(known, address)
		}
	}
	return known
}
