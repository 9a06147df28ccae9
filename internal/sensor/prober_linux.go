package sensor

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"

	"headgate/internal/iface"
	"headgate/internal/sock"
)

const (
	// mostPending probes await their answers. It divides the 65,536 sequence numbers.
	mostPending = 2048
	// An ICMP message begins with its type, code, checksum, identifier and sequence number.
	icmpHeader, stampsSize = 8, 12
	ip4Header, ip6Header   = 20, 40
)

// ProbeSize is the IP bytes of the next probe or of its answer, whichever is larger. A
// router quotes the whole probe.
func (r *Reflector) ProbeSize() int {
	size := ip4Header + icmpHeader
	if r.Address.Is6() {
		size = ip6Header + icmpHeader
	}
	switch {
	case r.method == Timestamp:
		return size + stampsSize
	case r.IsOnTheWay():
		return 2 * size
	}
	return size
}

type pending struct {
	reflector *Reflector
	method    Method
	seq       uint16
	sent      time.Duration
}

// Prober sends ICMP across a link from the gateway's own address. On an inline bridge that is
// the management address, and its routes choose the way. It is for one goroutine.
type Prober struct {
	link     string
	epoch    time.Time
	isInline bool
	// sockets has IPv4's and IPv6's, or zero. They are open only while probes are sent, as
	// each gets a copy of the gateway's ICMP.
	sockets [2]int
	hops    [2]int
	// reopenAt is when a socket that could not be opened is tried again.
	reopenAt [2]time.Duration
	id, seq  uint16
	pending  []pending
	sentAt   time.Duration
	out      gopacket.SerializeBuffer
}

// NewProber opens nothing yet. Answers carry times since epoch.
func NewProber(link string, epoch time.Time) *Prober {
	return &Prober{link: link, epoch: epoch, id: uint16(rand.Uint32()), out: gopacket.NewSerializeBuffer()}
}

func familyOf(address netip.Addr) int { return address.BitLen() / 128 }

var families = [2]struct{ domain, protocol, level, hopsOption int }{
	{unix.AF_INET, unix.IPPROTO_ICMP, unix.SOL_IP, unix.IP_TTL},
	{unix.AF_INET6, unix.IPPROTO_ICMPV6, unix.SOL_IPV6, unix.IPV6_UNICAST_HOPS},
}

var errNoAddress = errors.New("the machine has no address to send from")

func (p *Prober) isOpen(family int) bool {
	const pause = time.Second
	if now := time.Since(p.epoch); p.sockets[family] == 0 && now >= p.reopenAt[family] && p.open(family) != nil {
		p.reopenAt[family] = now + pause
	}
	return p.sockets[family] != 0
}

func (p *Prober) open(family int) error {
	// Bound to the link, a probe never takes a tunnel's route.
	device := iface.Routed(p.link)
	if _, p.isInline = iface.InlineBridge(p.link); p.isInline {
		if device = ""; !iface.HasGlobalAddress(families[family].domain) {
			return errNoAddress
		}
	}
	fd, err := unix.Socket(families[family].domain, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, families[family].protocol)
	if err != nil {
		return err
	}
	if err := errors.Join(unix.BindToDevice(fd, device), sock.Set(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)); err != nil {
		sock.Close(fd)
		return err
	}
	if p.sockets[family], p.hops[family] = fd, 0; p.pending == nil {
		p.pending = make([]pending, mostPending)
	}
	return nil
}

// Send probes by the reflector's method. A probe that cannot leave counts as unanswered.
func (p *Prober) Send(r *Reflector) {
	const usualHops = 64
	method, isWorth := r.Next(time.Since(p.epoch))
	family := familyOf(r.Address)
	// From a management address, the first routers may lie before the bottleneck, and would hide its queue.
	if !isWorth || !p.isOpen(family) || p.isInline && r.IsOnTheWay() {
		return
	}
	fd, hops := p.sockets[family], [...]int{Timestamp: usualHops, Echo: usualHops, ThirdHop: 3, SecondHop: 2}[method]
	if hops != p.hops[family] && sock.Set(fd, families[family].level, families[family].hopsOption, hops) == nil {
		p.hops[family] = hops
	}
	p.seq++
	if p.encode(method, r.Address.Is6()) != nil {
		return
	}
	p.sentAt = time.Since(p.epoch)
	p.pending[p.seq%mostPending] = pending{r, method, p.seq, p.sentAt}
	if err := sock.SendTo(fd, p.out.Bytes(), netip.AddrPortFrom(r.Address, 0)); errors.Is(err, unix.ENODEV) || errors.Is(err, unix.ENXIO) {
		p.Close() // the link was made anew
	}
}

// encode leaves ICMPv6's checksum to the kernel, and tells nobody our time.
func (p *Prober) encode(method Method, is6 bool) error {
	options := gopacket.SerializeOptions{ComputeChecksums: !is6}
	switch {
	case is6:
		return gopacket.SerializeLayers(p.out, options,
			&layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeEchoRequest, 0)}, &layers.ICMPv6Echo{Identifier: p.id, SeqNumber: p.seq})
	case method == Timestamp:
		return gopacket.SerializeLayers(p.out, options,
			&layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeTimestampRequest, 0), Id: p.id, Seq: p.seq}, gopacket.Payload(make([]byte, stampsSize)))
	}
	return gopacket.SerializeLayers(p.out, options, &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeEchoRequest, 0), Id: p.id, Seq: p.seq})
}

// Read gives the reflectors their answers.
func (p *Prober) Read() {
	const mostAtOnce = 256
	if p.pending == nil {
		return
	}
	now := time.Now()
	if now.Sub(p.epoch)-p.sentAt > provenTime {
		p.Close()
	}
	var packet, control [128]byte
	for family, fd := range p.sockets {
		for count := 0; fd != 0 && count < mostAtOnce; count++ {
			size, controlSize, _, _, err := unix.Recvmsg(fd, packet[:], control[:], 0)
			if err != nil {
				break
			}
			var stamp unix.Timespec
			if _, data, _, err := unix.ParseOneSocketControlMessage(control[:controlSize]); err == nil {
				_, _ = binary.Decode(data, binary.NativeEndian, &stamp) // then it looks too old
			}
			p.take(packet[:size], family == 1, now.Sub(p.epoch)-time.Duration(now.UnixNano()-stamp.Nano()))
		}
	}
}

func (p *Prober) take(packet []byte, is6 bool, at time.Duration) {
	message, expired := ownMessage(packet, is6)
	if len(message) < icmpHeader || binary.BigEndian.Uint16(message[4:]) != p.id {
		return
	}
	seq := binary.BigEndian.Uint16(message[6:])
	probe := &p.pending[seq%mostPending]
	if probe.reflector == nil || probe.seq != seq || at < probe.sent || expired && probe.method < ThirdHop {
		return
	}
	got := Reply{Method: probe.method, Sent: probe.sent, At: at}
	if probe.method == Timestamp {
		if len(message) < icmpHeader+stampsSize {
			return
		}
		got.Received, got.Transmitted = binary.BigEndian.Uint32(message[12:]), binary.BigEndian.Uint32(message[16:])
	}
	probe.reflector.Take(got)
	*probe = pending{}
}

// ownMessage finds the ICMP header that has a probe's numbers: a reply's, or the one that
// "time exceeded" quotes. Only an IPv4 socket gives the IP header too.
func ownMessage(packet []byte, is6 bool) (message []byte, expired bool) {
	skip := func(data []byte, size int) []byte { return data[min(size, len(data)):] }
	skipIP4 := func(data []byte) []byte {
		if len(data) == 0 {
			return nil
		}
		return skip(data, 4*int(data[0]&0xf))
	}
	if !is6 {
		packet = skipIP4(packet)
	}
	switch {
	case len(packet) == 0:
	case is6 && packet[0] == layers.ICMPv6TypeEchoReply, !is6 && (packet[0] == layers.ICMPv4TypeEchoReply || packet[0] == layers.ICMPv4TypeTimestampReply):
		return packet, false
	case is6 && packet[0] == layers.ICMPv6TypeTimeExceeded:
		return skip(packet, icmpHeader+ip6Header), true
	case !is6 && packet[0] == layers.ICMPv4TypeTimeExceeded:
		return skipIP4(skip(packet, icmpHeader)), true
	}
	return nil, false
}

// Close may be followed by more probes.
func (p *Prober) Close() {
	for _, fd := range p.sockets {
		if fd != 0 {
			sock.Close(fd)
		}
	}
	p.sockets, p.pending = [2]int{}, nil
}
