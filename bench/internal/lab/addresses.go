// Package lab builds a small internet out of network namespaces, with an emulated link
// and the daemon on its gateway. It needs no root. Every command of `bench` goes through Run.
//
//	  client                gateway                 wire               server
//	 eth0 ──────────── lan          wan ──────── near  far ──────────── eth0
//	192.168.1.10+   192.168.1.1  198.51.100.2     emulator      198.51.100.1, 203.0.113.10+
//	                  NAT, default-drop firewall
package lab

import (
	"encoding/binary"
	"net/netip"
)

const (
	// The interfaces of a wire's namespace, between which an emulator carries packets.
	nearInterface, farInterface = "near", "far"
	// The gateway's interfaces.
	lanInterface, wanInterface = "lan", "wan"
)

// ProbePort is the servers' UDP port for probes, which random loss spares.
const ProbePort = 7

// firstHost is the last byte of the address of host 0 and of server 0.
const firstHost = 10

var wanAddress = netip.AddrFrom4([4]byte{198, 51, 100, 2})

// SlowHostAddress is that of the host behind a slow hop, and NeighbourAddress that of one beside the gateway.
var (
	SlowHostAddress  = netip.AddrFrom4([4]byte{192, 168, 2, firstHost})
	NeighbourAddress = netip.AddrFrom4([4]byte{198, 51, 100, 3})
)

// GatewayAddress is the gateway's address on the LAN.
func GatewayAddress() netip.Addr { return netip.AddrFrom4([4]byte{192, 168, 1, 1}) }

// HostAddress is the address of a LAN host, counted from 0.
func HostAddress(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{192, 168, 1, byte(firstHost + n)})
}

// ServerAddress is the address of a server, counted from 0.
func ServerAddress(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{203, 0, 113, byte(firstHost + n)})
}

// AccessInterface is the interface of a provider's gateway toward the modems.
const AccessInterface = "access"

// MostSubscribers have addresses in SubscriberPrefix.
const MostSubscribers = 1<<16 - 2

// SubscriberPrefix holds the subscribers of a provider's lab.
func SubscriberPrefix() netip.Prefix { return netip.MustParsePrefix("100.64.0.0/16") }

// SubscriberPrefix6 holds a /56 for each.
func SubscriberPrefix6() netip.Prefix { return netip.MustParsePrefix("2001:db8::/40") }

// PrefixesOf are a subscriber's own.
func PrefixesOf(n int) (ipv4, ipv6 netip.Prefix) {
	return netip.PrefixFrom(numbered(SubscriberPrefix(), n), 32), netip.PrefixFrom(numbered(SubscriberPrefix6(), n), 56).Masked()
}

// These have a server for each subscriber, so that all can use the same ports.
var remotePrefix, remotePrefix6 = netip.MustParsePrefix("198.18.0.0/16"), netip.MustParsePrefix("2001:db8:100::/40")

// numbered is an address whose two bytes after the prefix count from 1, where n counts from 0.
func numbered(prefix netip.Prefix, n int) netip.Addr {
	bytes := prefix.Addr().AsSlice()
	bytes[len(bytes)-1] = 1
	binary.BigEndian.PutUint16(bytes[prefix.Bits()/8:], uint16(n+1))
	address, _ := netip.AddrFromSlice(bytes) // its length is unchanged
	return address
}

// serverNumber is the inverse of ServerAddress, and subscriberNumber that of numbered.
func serverNumber(address []byte) int { return int(address[3]) - firstHost }

func subscriberNumber(address []byte) int {
	const afterIPv4Prefix, afterIPv6Prefix = 2, 5
	if len(address) == 4 {
		return int(binary.BigEndian.Uint16(address[afterIPv4Prefix:])) - 1
	}
	return int(binary.BigEndian.Uint16(address[afterIPv6Prefix:])) - 1
}
