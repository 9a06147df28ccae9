// Package conntrack asks the gateway's connection tracking who is behind a NAT, and keeps
// split connections out of its flowtables.
package conntrack

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"slices"
	"sync"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Messages, attributes and bits, from nfnetlink_conntrack.h and nf_conntrack_common.h.
const (
	ctNew, ctGet, ctDelete = 0, 1, 2

	ctaOriginal, ctaReply, ctaStatus, ctaProtoInfo, ctaHelper = 1, 2, 3, 4, 5
	ctaSourceNAT, ctaTimeout, ctaMark, ctaDestinationNAT      = 6, 7, 8, 13
	ctaSequenceAdjustment, ctaLabels                          = 15, 22

	ctaTupleIP, ctaTupleProto     = 1, 2
	ctaSource4, ctaSource6        = 1, 3
	ctaProtoNumber, ctaSourcePort = 1, 2

	seenReply, assured, confirmed, sequenceAdjusted = 1 << 1, 1 << 2, 1 << 3, 1 << 6

	netfilterHeader = 4
)

// ErrUntracked says that the gateway has no such entry.
var ErrUntracked = errors.New("the connection is not tracked")

// Tuple is the addresses of one direction's packets, as they reach the gateway.
type Tuple struct {
	From, To netip.AddrPort
	Protocol uint8
}

// Reversed is the tuple of the answer, if there is no NAT.
func (t Tuple) Reversed() Tuple { return Tuple{t.To, t.From, t.Protocol} }

// Entry is a tracked connection.
type Entry struct {
	Original, Reply Tuple
	status          uint32
	attributes      attributes
}

// WasAnswered says whether a packet has come in the direction of the reply.
func (e *Entry) WasAnswered() bool { return e.status&seenReply != 0 }

// Table is the gateway's. Its methods are for any goroutine.
type Table struct {
	conn *netlink.Conn
	// single carries the requests for one entry, and answer takes what comes back.
	mu     sync.Mutex
	single *netlink.Conn
	answer [4096]byte
}

// Open fails if the kernel cannot be asked.
func Open() (*Table, error) {
	conn, err := netlink.Dial(unix.NETLINK_NETFILTER, nil)
	if err != nil {
		return nil, err
	}
	t, nobody := &Table{conn: conn}, netip.AddrPortFrom(netip.IPv4Unspecified(), 1)
	if t.single, err = netlink.Dial(unix.NETLINK_NETFILTER, nil); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	if _, err := t.Find(Tuple{nobody, nobody, unix.IPPROTO_TCP}); err != nil && !errors.Is(err, ErrUntracked) {
		t.Close()
		return nil, err
	}
	return t, nil
}

// Close frees the table's sockets.
func (t *Table) Close() { _, _ = t.conn.Close(), t.single.Close() }

// IsInUse says whether the gateway's firewall tracks connections at all.
func IsInUse() bool {
	count, err := os.ReadFile("/proc/sys/net/netfilter/nf_conntrack_count")
	return err == nil && string(count) != "0\n"
}

// Find takes either of an entry's tuples.
func (t *Table) Find(tuple Tuple) (*Entry, error) {
	a, err := t.get(tuple)
	if errors.Is(err, unix.ENOENT) {
		return nil, ErrUntracked
	} else if err != nil {
		return nil, err
	}
	return &Entry{Original: a.in(ctaOriginal).tuple(), Reply: a.in(ctaReply).tuple(), status: a.number(ctaStatus), attributes: a}, nil
}

// get reads the answer itself. Conntrack flags it as one part of several and sends no
// last part, for which mdlayher/netlink would wait for ever.
func (t *Table) get(tuple Tuple) (attributes, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	raw, err := t.single.SyscallConn()
	if err == nil {
		_, err = t.single.Send(request(ctGet, 0, tuple, nil))
	}
	if err != nil {
		return nil, err
	}
	var length int
	var answer netlink.Message
	if err := errors.Join(raw.Control(func(fd uintptr) { length, _ = unix.Read(int(fd), t.answer[:]) }), answer.UnmarshalBinary(t.answer[:max(length, 0)])); err != nil {
		return nil, err
	}
	if answer.Header.Type == netlink.Error {
		return nil, unix.Errno(-int32(binary.NativeEndian.Uint32(answer.Data)))
	}
	return parse(slices.Clone(answer.Data[netfilterHeader:])), nil
}

func (t *Table) change(kind netlink.HeaderType, flags netlink.HeaderFlags, tuple Tuple, more func(*netlink.AttributeEncoder)) error {
	_, err := t.conn.Execute(request(kind, flags|netlink.Acknowledge, tuple, more))
	return err
}

func request(kind netlink.HeaderType, flags netlink.HeaderFlags, tuple Tuple, more func(*netlink.AttributeEncoder)) netlink.Message {
	e := netlink.NewAttributeEncoder()
	e.ByteOrder = binary.BigEndian
	if tuple.encode(e, ctaOriginal); more != nil {
		more(e)
	}
	encoded, _ := e.Encode() // none is too long
	family := byte(unix.AF_INET)
	if tuple.From.Addr().Is6() {
		family = unix.AF_INET6
	}
	return netlink.Message{
		Header: netlink.Header{Type: unix.NFNL_SUBSYS_CTNETLINK<<8 | kind, Flags: netlink.Request | flags},
		Data:   append([]byte{family, unix.NFNETLINK_V0, 0, 0}, encoded...),
	}
}

func nest(e *netlink.AttributeEncoder, kind uint16, fill func(*netlink.AttributeEncoder)) {
	e.Nested(kind, func(inner *netlink.AttributeEncoder) error {
		fill(inner)
		return nil
	})
}

func (t Tuple) encode(e *netlink.AttributeEncoder, kind uint16) {
	source := uint16(ctaSource4)
	if t.From.Addr().Is6() {
		source = ctaSource6
	}
	nest(e, kind, func(e *netlink.AttributeEncoder) {
		nest(e, ctaTupleIP, func(e *netlink.AttributeEncoder) {
			e.Bytes(source, t.From.Addr().AsSlice())
			e.Bytes(source+1, t.To.Addr().AsSlice())
		})
		nest(e, ctaTupleProto, func(e *netlink.AttributeEncoder) {
			e.Uint8(ctaProtoNumber, t.Protocol)
			e.Uint16(ctaSourcePort, t.From.Port())
			e.Uint16(ctaSourcePort+1, t.To.Port())
		})
	})
}

// attributes are one level of a message. What is absent reads as zero.
type attributes []netlink.Attribute

func parse(data []byte) attributes {
	a, _ := netlink.UnmarshalAttributes(data) // the kernel wrote them
	return a
}

func (a attributes) bytes(kind uint16) []byte {
	if i := slices.IndexFunc(a, func(one netlink.Attribute) bool { return one.Type&^unix.NLA_F_NESTED == kind }); i >= 0 {
		return a[i].Data
	}
	return nil
}

func (a attributes) in(kind uint16) attributes { return parse(a.bytes(kind)) }

func (a attributes) number(kind uint16) (n uint32) {
	for _, b := range a.bytes(kind) {
		n = n<<8 | uint32(b)
	}
	return n
}

func (a attributes) tuple() Tuple {
	ip, proto := a.in(ctaTupleIP), a.in(ctaTupleProto)
	end := func(i uint16) netip.AddrPort {
		address, _ := netip.AddrFromSlice(slices.Concat(ip.bytes(ctaSource4+i), ip.bytes(ctaSource6+i)))
		return netip.AddrPortFrom(address, uint16(proto.number(ctaSourcePort+i)))
	}
	return Tuple{end(0), end(1), uint8(proto.number(ctaProtoNumber))}
}
