//go:build linux

package e2e

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"
)

// Packets that this kernel's own TCP would not send.

// A segment is a TCP packet whose options are in tcp.Padding.
type segment struct {
	from, to netip.AddrPort
	tcp      layers.TCP
	data     []byte
}

func synOf(from, to netip.AddrPort, seq uint32, options ...byte) segment {
	return segment{from: from, to: to, tcp: layers.TCP{Seq: seq, SYN: true, Padding: options}}
}

// synFrom is a SYN along the rig's path.
func (r *rig) synFrom(port uint16, seq uint32, options ...byte) segment {
	return synOf(netip.AddrPortFrom(r.path.source(), port), r.path.target(), seq, options...)
}

// transport returns the bytes from the TCP header on.
func (s segment) transport() []byte {
	tcp := s.tcp
	tcp.SrcPort, tcp.DstPort = layers.TCPPort(s.from.Port()), layers.TCPPort(s.to.Port())
	tcp.Window, tcp.DataOffset = 1000, uint8(5+len(tcp.Padding)/4)
	from, to := s.from.Addr().AsSlice(), s.to.Addr().AsSlice()
	var ip gopacket.NetworkLayer = &layers.IPv4{SrcIP: from, DstIP: to}
	if s.from.Addr().Is6() {
		ip = &layers.IPv6{SrcIP: from, DstIP: to}
	}
	out := gopacket.NewSerializeBuffer()
	// Both fail only for other layers.
	_ = tcp.SetNetworkLayerForChecksum(ip)
	_ = gopacket.SerializeLayers(out, gopacket.SerializeOptions{ComputeChecksums: true}, &tcp, gopacket.Payload(s.data))
	return out.Bytes()
}

// packet wraps the part of the segment that begins at offset. The kernel fills in
// IPv4's length and checksum.
func (s segment) packet(part []byte, offset uint16, more bool) []byte {
	const hops, id = 64, 77
	big, addresses := binary.BigEndian, slices.Concat(s.from.Addr().AsSlice(), s.to.Addr().AsSlice())
	var moreBit uint16
	if more {
		moreBit = 1
	}
	if s.from.Addr().Is4() {
		return slices.Concat(big.AppendUint16([]byte{0x45, 0, 0, 0, 0, id}, moreBit<<13|offset/8), []byte{hops, unix.IPPROTO_TCP, 0, 0}, addresses, part)
	}
	next := byte(unix.IPPROTO_TCP)
	if more || offset > 0 {
		next, part = unix.IPPROTO_FRAGMENT, slices.Concat(big.AppendUint16([]byte{next, 0}, offset|moreBit), []byte{0, 0, 0, id}, part)
	}
	return slices.Concat(big.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(len(part))), []byte{next, hops}, addresses, part)
}

func (ns *namespace) sendSegments(segments ...segment) {
	ns.t.Helper()
	var packets [][]byte
	for _, s := range segments {
		packets = append(packets, s.packet(s.transport(), 0, false))
	}
	ns.sendPackets(segments[0].to.Addr(), packets...)
}

// sendSYNBurst sends SYNs from many ports of one address.
func (ns *namespace) sendSYNBurst(from netip.Addr, to netip.AddrPort, count uint16) {
	ns.t.Helper()
	var syns []segment
	for port := range count {
		syns = append(syns, synOf(netip.AddrPortFrom(from, 10000+port), to, 1))
	}
	ns.sendSegments(syns...)
}

func (ns *namespace) sendPackets(to netip.Addr, packets ...[]byte) {
	ns.t.Helper()
	domain, address := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: to.As16()})
	if to.Is4() {
		domain, address = unix.AF_INET, &unix.SockaddrInet4{Addr: to.As4()}
	}
	var fd int
	must(ns.t, ns.Do(func() (err error) {
		fd, err = unix.Socket(domain, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
		return err
	}))
	defer unix.Close(fd)
	for _, packet := range packets {
		must(ns.t, unix.Sendto(fd, packet, 0, address))
	}
}

// sequenceNumbers are those of the next byte that conn will send, and receive.
func sequenceNumbers(t *testing.T, conn *net.TCPConn) (sending, receiving uint32) {
	t.Helper()
	const receiveQueue, sendQueue = 1, 2
	must(t, withDescriptor(conn, func(fd int) error {
		must(t, unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_ON))
		for queue, number := range map[int]*uint32{sendQueue: &sending, receiveQueue: &receiving} {
			must(t, unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_REPAIR_QUEUE, queue))
			n, err := unix.GetsockoptInt(fd, unix.SOL_TCP, unix.TCP_QUEUE_SEQ)
			must(t, err)
			*number = uint32(n)
		}
		return unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_REPAIR, unix.TCP_REPAIR_OFF_NO_WP)
	}))
	return sending, receiving
}
