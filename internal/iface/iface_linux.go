// Package iface reads the gateway's network: which interface is the link, what lies
// beneath it, and whether flows are offloaded. It changes nothing.
package iface

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
)

// Index returns the kernel's number for an interface.
func Index(name string) (int, error) {
	all, err := net.Interfaces()
	if err != nil {
		return 0, fmt.Errorf("cannot list the network interfaces: %w", err)
	}
	var others []string
	for _, candidate := range all {
		if candidate.Flags&net.FlagLoopback != 0 {
			continue
		}
		if candidate.Name == name {
			return candidate.Index, nil
		}
		others = append(others, candidate.Name)
	}
	if len(others) == 0 {
		return 0, fmt.Errorf("no interface %q can be the link: bring up the one that leads to the modem", name)
	}
	return 0, fmt.Errorf("no interface %q can be the link: give --link one of %s", name, strings.Join(others, ", "))
}

// Spelling corrects the letter case of a name that fits one interface only.
func Spelling(name string) string {
	all, _ := net.Interfaces() // Index reports a failure
	all = slices.DeleteFunc(all, func(i net.Interface) bool { return !strings.EqualFold(i.Name, name) })
	if len(all) == 1 {
		return all[0].Name
	}
	return name
}

// HasIPv4 says whether an interface has such an address.
func HasIPv4(name string) bool {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return false
	}
	addresses, _ := link.Addrs()
	return slices.ContainsFunc(addresses, func(a net.Addr) bool { return !strings.Contains(a.String(), ":") })
}

// HasGlobalAddress says whether any interface has one of AF_INET or AF_INET6.
func HasGlobalAddress(family int) bool {
	addresses, _ := netlink.AddrList(nil, family) // then there is none
	return slices.ContainsFunc(addresses, func(a netlink.Addr) bool { return a.IP.IsGlobalUnicast() })
}

// byIndex gives a link with no name for one that is missing.
func byIndex(index int) netlink.Link {
	if link, err := netlink.LinkByIndex(index); err == nil {
		return link
	}
	return &netlink.Device{}
}

// IgnoreInterrupted accepts a dump that a change has overtaken, as the notification of that change brings another.
func IgnoreInterrupted(err error) error {
	if errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil
	}
	return err
}
