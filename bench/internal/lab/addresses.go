// Package lab builds a small internet out of network namespaces. It needs no root.
//
//	  client                gateway                 wire               server
//	 eth0 ──────────── lan          wan ──────── near  far ──────────── eth0
//	192.168.1.10+   192.168.1.1  198.51.100.2     emulator      198.51.100.1, 203.0.113.10+
//	                  NAT, default-drop firewall
//
// The namespaces have no names. Only descriptors and child processes hold
// them, so they are gone when the process is, however it ends.
package lab

import "net/netip"

// The interfaces of the wire's namespace, between which the emulator carries packets.
const (
	NearInterface = "near"
	FarInterface  = "far"
)

// WANInterface is the gateway's interface to the link.
const WANInterface = "wan"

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

// ServerNumber is the inverse of ServerAddress.
func ServerNumber(address [4]byte) int { return int(address[3]) - firstHost }
