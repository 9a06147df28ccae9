package nfq

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"syscall"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Conntrack's TCP states, from nf_conntrack_tcp.h.
const (
	stateNone     = 0
	stateSYNSent  = 1
	stateTimeWait = 7
	stateClose    = 8
)

// Messages and attributes, from nfnetlink_conntrack.h.
const (
	ctGet, ctDelete                       = 1, 2
	ctaTuple, ctaProtoInfo, ctaZone       = 1, 4, 18
	ctaTupleIP, ctaTupleProto             = 1, 2
	ctaSource4, ctaSource6                = 1, 3
	ctaProtoNumber, ctaSourcePort         = 1, 2
	ctaProtoInfoTCP, ctaProtoInfoTCPState = 1, 1
)

// tracker looks at the conntrack entries of our legs. It finds each by the
// direction that lies in our zone, so it cannot touch another connection's.
//
// It reads its own socket. The kernel flags its answer as one part of several
// and sends no last part, for which mdlayher/netlink would wait for ever.
type tracker struct {
	mu sync.Mutex
	fd int
}

func openTracker() (*tracker, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_NETFILTER)
	if err != nil {
		return nil, missing("nfnetlink", err)
	}
	t := &tracker{fd: fd}
	nobody := netip.AddrPortFrom(netip.IPv4Unspecified(), 1)
	if _, err := t.ask(ctGet, nobody, nobody); !errors.Is(err, unix.ENOENT) {
		t.close()
		return nil, missing("nf_conntrack_netlink with CONFIG_NF_CONNTRACK_ZONES", err)
	}
	return t, nil
}

func (t *tracker) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	_ = unix.Close(t.fd)
	t.fd = -1
}

// state is that of the leg on which we send from one address to another.
func (t *tracker) state(from, to netip.AddrPort) uint8 {
	entry, _ := t.ask(ctGet, from, to)
	if state := descend(entry, ctaProtoInfo, ctaProtoInfoTCP, ctaProtoInfoTCPState); len(state) == 1 {
		return state[0]
	}
	return stateNone
}

// forget frees a leg's addresses for a SYN that is about to pass.
func (t *tracker) forget(from, to netip.AddrPort) {
	_, _ = t.ask(ctDelete, from, to) // a reset has often removed it already
}

// ask returns the attributes of the kernel's answer, which is ready when the
// request has been sent.
func (t *tracker) ask(kind netlink.HeaderType, from, to netip.AddrPort) ([]byte, error) {
	family, source := ipv4.number, uint16(ctaSource4)
	if from.Addr().Is6() {
		family, source = ipv6.number, ctaSource6
	}
	big16 := func(v uint16) []byte { return binary.BigEndian.AppendUint16(nil, v) }
	addresses := slices.Concat(nest(source, from.Addr().AsSlice()), nest(source+1, to.Addr().AsSlice()))
	ports := slices.Concat(nest(ctaProtoNumber, []byte{unix.IPPROTO_TCP}), nest(ctaSourcePort, big16(from.Port())), nest(ctaSourcePort+1, big16(to.Port())))
	tuple := slices.Concat(nest(unix.NLA_F_NESTED|ctaTupleIP, addresses), nest(unix.NLA_F_NESTED|ctaTupleProto, ports))
	data := slices.Concat([]byte{family, unix.NFNETLINK_V0, 0, 0}, nest(unix.NLA_F_NESTED|ctaTuple, tuple), nest(ctaZone, big16(zone)))
	request := must(netlink.Message{
		Header: netlink.Header{Length: uint32(unix.NLMSG_HDRLEN + len(data)), Type: unix.NFNL_SUBSYS_CTNETLINK<<8 | kind, Flags: netlink.Request},
		Data:   data,
	}.MarshalBinary())

	t.mu.Lock()
	defer t.mu.Unlock()
	if err := unix.Sendto(t.fd, request, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return nil, err
	}
	answer := make([]byte, 2048)
	n, err := unix.Read(t.fd, answer)
	if err != nil {
		return nil, err
	}
	messages, err := syscall.ParseNetlinkMessage(answer[:n])
	if err != nil || len(messages) == 0 || len(messages[0].Data) < word {
		return nil, unix.EBADMSG
	}
	if messages[0].Header.Type == unix.NLMSG_ERROR {
		return nil, unix.Errno(-int32(binary.NativeEndian.Uint32(messages[0].Data)))
	}
	return messages[0].Data[word:], nil
}
