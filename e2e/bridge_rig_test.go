//go:build linux

package e2e

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// An inline rig has a gateway with no address, route, firewall or forwarding:
//
//	client ──── lan0 [ br0 ] wan0 ──── server
//
// The client is a subscriber, and host 2 of the one network. The server is host 1.
type inline struct{ *rig }

const (
	clientMAC, serverMAC = "02:00:00:00:00:02", "02:00:00:00:00:01"
	inlineSubscribers    = "192.0.2.2/32,2001:db8:1::2/128"
)

// newCable leaves the two machines' eth0 without addresses.
func newCable(t *testing.T) inline {
	t.Helper()
	requireRig(t)
	requireRealRoot(t)
	b := inline{&rig{t: t, history: t.TempDir(), path: path{family: ipv4, translation: routed}, gateway: newNamespace(t), client: newNamespace(t), server: newNamespace(t)}}
	b.gateway.setSysctl("net.ipv4.ip_forward", "0")
	b.gateway.ip("link set lo up", "link add br0 type bridge mcast_snooping 0", "link set br0 addrgenmode none", "link set br0 up")
	b.gateway.addPort(lan.device, b.client, clientMAC)
	b.gateway.addPort(wan.device, b.server, serverMAC)
	return b
}

func (ns *namespace) becomeSwitch() {
	ns.t.Helper()
	ns.ip("link add br0 type bridge mcast_snooping 0", "link set br0 up", "link set eth0 master br0")
}

// addPort joins a machine's eth0 to br0.
func (ns *namespace) addPort(port string, other *namespace, mac string) {
	ns.t.Helper()
	ns.ip(fmt.Sprintf("link add %s type veth peer name eth0 address %s netns %s", port, mac, other.Path()),
		"link set "+port+" addrgenmode none", "link set "+port+" master br0 up")
	other.ip("link set eth0 addrgenmode none", "link set eth0 up")
	waitUntil(ns.t, port+" has a carrier", func() bool { return ns.hasCarrier(port) && other.hasCarrier("eth0") })
}

func newInline(t *testing.T, tags ...vlanTag) inline {
	t.Helper()
	b := newCable(t)
	b.joinVLAN(tags...)
	return b
}

func (b inline) joinVLAN(tags ...vlanTag) {
	b.t.Helper()
	for host, ns := range map[string]*namespace{"1": b.server, "2": b.client} {
		ns.tagFrames(tags)
		ns.bringUp("eth0", lan, host)
	}
}

// addManagement gives the gateway an address on a third interface, for which the server is the router.
func (b inline) addManagement() {
	b.t.Helper()
	b.server.plug(otherLAN, b.gateway, "mgmt0")
	b.server.setSysctl("net.ipv4.ip_forward", "1")
	b.server.setSysctl("net.ipv6.conf.all.forwarding", "1")
	for _, f := range []family{ipv4, ipv6} {
		b.gateway.ip("route add default via " + otherLAN.gateway(f).String())
		b.client.ip("route add default via " + lan.gateway(f).String())
	}
}

func (b inline) govern(flags ...string) {
	b.t.Helper()
	b.startDaemon(append([]string{"--link", lan.device, "--subscribers", inlineSubscribers, "--grace", "0s"}, flags...)...)
}

// eachOpening visits a split connection of each family, opened from each side.
func (b inline) eachOpening(visit func(connection)) {
	b.t.Helper()
	for _, f := range []family{ipv4, ipv6} {
		for _, c := range []connection{b.client.connectTo(b.server, lan.gateway(f)), b.server.connectTo(b.client, lan.host(f))} {
			b.expectSplit(c.source())
			visit(c)
		}
	}
}

func (c connection) transferBothWays(t *testing.T) {
	t.Helper()
	transfer(t, c.initiator, c.responder, megabyte)
	transfer(t, c.responder, c.initiator, megabyte)
}

func (b inline) udp(f family, port uint16, down bool, rate float64) *udpFlow {
	load := b.udpTo(port, down, rate)
	load.to = netip.AddrPortFrom(lan.gateway(f), port)
	return load.start()
}

// A vlanTag's control information has its priority and its VLAN.
type vlanTag struct{ ethertype, tci uint16 }

func bigEndian(n uint16) int32 {
	return int32(binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, n)))
}

// tagFrames stands in for VLAN devices, which not every kernel has. eth0 sends these tags,
// the outer first, and drops any frame that does not have exactly them.
func (ns *namespace) tagFrames(tags []vlanTag) {
	ns.t.Helper()
	const presentAt, tciAt, ethertypeAt, pass, drop = 20, 24, 28, 0, 2 // of struct __sk_buff, and tc's verdicts
	if len(tags) == 0 {
		return
	}
	push := asm.Instructions{asm.Mov.Reg(asm.R6, asm.R1)}
	pop := slices.Clone(push)
	require := func(at int16, value int32) {
		pop = append(pop, asm.LoadMem(asm.R0, asm.R6, at, asm.Word), asm.JNE.Imm(asm.R0, value, "drop"))
	}
	for i, tag := range tags {
		inner := tags[len(tags)-1-i]
		push = append(push, asm.Mov.Reg(asm.R1, asm.R6), asm.Mov.Imm(asm.R2, bigEndian(inner.ethertype)), asm.Mov.Imm(asm.R3, int32(inner.tci)), asm.FnSkbVlanPush.Call())
		require(presentAt, 1)
		require(tciAt, int32(tag.tci))
		require(ethertypeAt, bigEndian(tag.ethertype))
		pop = append(pop, asm.Mov.Reg(asm.R1, asm.R6), asm.FnSkbVlanPop.Call())
	}
	require(presentAt, 0)
	end := asm.Instructions{asm.Mov.Imm(asm.R0, pass), asm.Return()}
	ns.attachToEth0(ebpf.AttachTCXEgress, slices.Concat(push, end))
	ns.attachToEth0(ebpf.AttachTCXIngress, slices.Concat(pop, end, asm.Instructions{asm.Mov.Imm(asm.R0, drop).WithSymbol("drop"), asm.Return()}))
}

func (ns *namespace) attachToEth0(hook ebpf.AttachType, instructions asm.Instructions) {
	ns.t.Helper()
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: instructions})
	must(ns.t, err)
	defer program.Close()
	err = ns.Do(func() error {
		device, err := net.InterfaceByName("eth0")
		if err != nil {
			return err
		}
		return link.RawAttachProgram(link.RawAttachProgramOptions{Target: device.Index, Attach: hook, Program: program})
	})
	if errors.Is(err, unix.EINVAL) {
		ns.t.Skip("needs tcx, of Linux 6.6")
	}
	must(ns.t, err)
}

// openFrames is a packet socket on eth0.
func (ns *namespace) openFrames() (fd int) {
	ns.t.Helper()
	must(ns.t, ns.Do(func() error {
		device, err := net.InterfaceByName("eth0")
		if err == nil {
			fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		}
		if err != nil {
			return err
		}
		ns.t.Cleanup(func() { unix.Close(fd) })
		return errors.Join(unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: uint16(bigEndian(unix.ETH_P_ALL)), Ifindex: device.Index}),
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
			unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, new(unix.NsecToTimeval(waitLimit.Nanoseconds()))))
	}))
	return fd
}
