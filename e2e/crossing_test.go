//go:build linux

package e2e

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"
)

// What the link carries beside split connections, and the labels of all that it carries.

// A capture has the frames that arrive at a machine.
type capture struct {
	t    *testing.T
	file *os.File
}

func (ns *namespace) capture() capture {
	ns.t.Helper()
	all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	var fd int
	must(ns.t, ns.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, int(all))
		return errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1))
	}))
	c := capture{ns.t, os.NewFile(uintptr(fd), "capture")}
	ns.t.Cleanup(func() { c.file.Close() })
	return c
}

// next returns a packet without its Ethernet header.
func (c capture) next() []byte {
	c.t.Helper()
	packet := make([]byte, 2048)
	must(c.t, c.file.SetReadDeadline(time.Now().Add(waitLimit)))
	n, err := c.file.Read(packet)
	must(c.t, err)
	return packet[:n]
}

func TestWhatIsNotSplitCrossesUnchangedAndInOrder(t *testing.T) {
	requireRealRoot(t)
	inBothModes(t, []path{{family: ipv4, translation: routed}, {family: ipv6, translation: routed, inbound: true}}, func(t *testing.T, r *rig) {
		r.connect().close() // for the neighbours' addresses
		r.responder().addRule("input", "tcp dport 22 drop")
		arrivals, mark := r.responder().capture(), []byte{253, 8, 'o', 'w', 'n', 'S', 'Y', 'N'}
		cross := func(segments ...segment) {
			t.Helper()
			var packets [][]byte
			for _, s := range segments {
				packet := s.packet(s.transport(), 0, false)
				packet[1] = 0xba // a class, and for IPv6 a flow label too
				packets = append(packets, packet)
			}
			r.initiator().sendPackets(r.path.target().Addr(), packets...)
			for _, want := range packets {
				got := arrivals.next()
				// A dial has no such option.
				for !bytes.Contains(got, mark) {
					got = arrivals.next()
				}
				if !bytes.Equal(got, r.path.family.forwarded(want)) {
					t.Fatalf("received\n%x, want\n%x", got, want)
				}
			}
		}
		refused := r.synFrom(30000, ownSequence, mark...)
		cross(refused)
		listed := synOf(refused.from, netip.AddrPortFrom(refused.to.Addr(), 22), ownSequence, mark...)
		cross(listed)
		// These belong to a connection from before the daemon.
		var stream []segment
		for n := range uint32(50) {
			s := synOf(netip.AddrPortFrom(refused.from.Addr(), 30001), listed.to, ownSequence+n, mark...)
			s.tcp.SYN, s.tcp.ACK, s.data = false, true, []byte{byte(n)}
			stream = append(stream, s)
		}
		cross(stream...)
	})
}

// forwarded changes a packet of sendPackets as its sender's kernel and one router do.
func (f family) forwarded(packet []byte) []byte {
	const lengthAt, hopsAt4, checksumAt, header4, hopsAt6 = 2, 8, 10, 20, 7
	if f == ipv6 {
		packet[hopsAt6]--
		return packet
	}
	packet[hopsAt4]--
	binary.BigEndian.PutUint16(packet[lengthAt:], uint16(len(packet)))
	var sum uint32
	for word := range slices.Chunk(packet[:header4], 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	binary.BigEndian.PutUint16(packet[checksumAt:], ^uint16(sum%0xffff))
	return packet
}

// classBytes is what a class of the link's qdisc has sent.
func (r *rig) classBytes(class string) (sent int) {
	r.t.Helper()
	_, after, _ := strings.Cut(r.gateway.run("tc", "-s", "class", "show", "dev", wan.device, "classid", class), "Sent ")
	_, err := fmt.Sscan(after, &sent)
	must(r.t, err)
	return sent
}

func TestQdiscOnTheLinkClassifiesByTheFirewallsLabels(t *testing.T) {
	requireRealRoot(t)
	requirePrograms(t, "tc")
	t.Parallel()
	for name, rule := range map[string]string{"mark": "meta mark set 0x42", "priority": "meta priority set 1:2"} {
		t.Run(name, func(t *testing.T) {
			inBothModesAfter(t, contrastingPaths, func(r *rig) {
				for _, command := range []string{
					"qdisc add dev wan0 root handle 1: htb",
					"class add dev wan0 parent 1: classid 1:2 htb rate 1gbit quantum 9000",
					"class add dev wan0 parent 1: classid 1:3 htb rate 1gbit quantum 9000",
					"filter add dev wan0 parent 1: prio 1 protocol all u32 match mark 0x42 0xffffffff classid 1:2",
					"filter add dev wan0 parent 1: prio 2 protocol ip u32 match ip protocol 6 0xff classid 1:3",
					"filter add dev wan0 parent 1: prio 3 protocol ipv6 u32 match ip6 protocol 6 0xff classid 1:3",
				} {
					r.gateway.run("tc", strings.Fields(command)...)
				}
				r.addRule("forward", "oifname wan0 "+rule)
			}, func(t *testing.T, r *rig) {
				listed := netip.AddrPortFrom(wan.host(r.path.family), 22)
				passed := r.client.connectOnce(listed, r.server.listen(listed))
				transfer(t, passed.initiator, passed.responder, megabyte)
				near, far := r.nearAndFar(r.connect())
				transfer(t, near, far, megabyte)
				transfer(t, far, near, megabyte)
				if labelled, other := r.classBytes("1:2"), r.classBytes("1:3"); labelled < 2*megabyte || other > 0 {
					t.Errorf("%d bytes of TCP have the label, and %d lack it", labelled, other)
				}
			})
		})
	}
}

// sendFrames sends each packet to the device's broadcast address, and to a neighbour's.
func (ns *namespace) sendFrames(device string, neighbour net.HardwareAddr, kind uint16, packet []byte) {
	ns.t.Helper()
	must(ns.t, ns.Do(func() error {
		link, err := net.InterfaceByName(device)
		if err != nil {
			return err
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		to := &unix.SockaddrLinklayer{Ifindex: link.Index, Halen: 6, Protocol: binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, kind))}
		for _, address := range []net.HardwareAddr{layers.EthernetBroadcast, neighbour} {
			copy(to.Addr[:], address)
			err = errors.Join(err, unix.Sendto(fd, packet, 0, to))
		}
		return err
	}))
}

func (ns *namespace) hardwareAddress(device string) (address net.HardwareAddr) {
	ns.t.Helper()
	must(ns.t, ns.Do(func() error {
		link, err := net.InterfaceByName(device)
		if err == nil {
			address = link.HardwareAddr
		}
		return err
	}))
	return address
}

func TestWhatKeepsTheLinkAliveIsNeverSteered(t *testing.T) {
	requireRealRoot(t)
	t.Parallel()
	r := newSplittingRig(t, homePath, "--quic", "tcp")
	var steered capture
	r.inWire(func(ns *namespace) { steered = ns.capture() })
	near, far := r.gateway.hardwareAddress(wan.device), r.server.hardwareAddress("eth0")
	bothWays := func(kind uint16, packet []byte) {
		r.gateway.sendFrames(wan.device, far, kind, packet)
		r.server.sendFrames("eth0", near, kind, packet)
	}
	syn := r.synFrom(30000, ownSequence)
	for _, kind := range []uint16{unix.ETH_P_ARP, unix.ETH_P_PPP_DISC, unix.ETH_P_PPP_SES, unix.ETH_P_SLOW, unix.ETH_P_PAE} {
		bothWays(kind, syn.packet(syn.transport(), 0, false))
	}
	const udp, tcp, vrrp, dhcp, dhcp6, bfd, multihopBFD = unix.IPPROTO_UDP, unix.IPPROTO_TCP, 112, 68, 546, 3784, 4784
	for f, ip := range map[family]struct {
		kind       uint16
		protocolAt int
		group      string
	}{ipv4: {unix.ETH_P_IP, 9, "224.0.0.18"}, ipv6: {unix.ETH_P_IPV6, 6, "ff02::12"}} {
		own, group := wan.gateway(f), netip.MustParseAddr(ip.group)
		for _, p := range []struct {
			protocol byte
			to       netip.Addr
			port     uint16
		}{
			{udp, own, dhcp}, {udp, own, dhcp6}, {udp, own, bfd}, {udp, own, multihopBFD}, {vrrp, own, 1}, {vrrp, group, 1},
			{udp, group, quicPort}, {tcp, group, servicePort},
		} {
			s := synOf(netip.AddrPortFrom(wan.host(f), 30000), netip.AddrPortFrom(p.to, p.port), ownSequence)
			packet := s.packet(s.transport(), 0, false)
			packet[ip.protocolAt] = p.protocol
			bothWays(ip.kind, f.forwarded(packet))
		}
		// This takes ARP or neighbour discovery.
		r.gateway.ip("neighbour flush dev wan0")
		r.gateway.connectTo(r.server, wan.host(f))
	}
	r.client.sendSegments(syn)
	if first := steered.next(); !bytes.HasSuffix(first[:len(first)-4], syn.transport()[:16]) {
		t.Errorf("before the SYN, this was steered: %x", first)
	}
}
