package nfq

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"sync"

	"github.com/mdlayher/netlink"

	"github.com/ti-mo/netfilter"

	"github.com/ti-mo/conntrack"
	"golang.org/x/sys/unix"

	"headgate/internal/wire"
)

// Conntrack is the gateway's, which says who is behind its NAT. Its methods are for any goroutine.
type Conntrack struct {
	table     *conntrack.Conn
	netfilter *netfilter.Conn

	// single carries the requests for one entry, and answer takes what comes back.
	mu     sync.Mutex
	single *netlink.Conn
	answer [4096]byte
}

// OpenConntrack fails if the kernel cannot be asked.
func OpenConntrack() (_ *Conntrack, err error) {
	c := &Conntrack{}
	if c.netfilter, err = netfilter.Dial(nil); err != nil {
		return nil, err
	}
	if c.table, err = conntrack.Dial(nil); err != nil {
		return nil, errors.Join(err, c.netfilter.Close())
	}
	if c.single, err = netlink.Dial(unix.NETLINK_NETFILTER, nil); err != nil {
		return nil, errors.Join(err, c.netfilter.Close(), c.table.Close())
	}
	nobody := netip.AddrPortFrom(netip.IPv4Unspecified(), 1)
	if _, err := c.lookUp(nobody, nobody, unix.IPPROTO_TCP); err != nil && !errors.Is(err, errUntracked) {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close frees its sockets.
func (c *Conntrack) Close() { _, _, _ = c.single.Close(), c.table.Close(), c.netfilter.Close() }

var errUntracked = errors.New("the connection is not tracked")

// isTracking says whether the gateway's firewall tracks connections at all.
func isTracking() bool {
	count, err := os.ReadFile("/proc/sys/net/netfilter/nf_conntrack_count")
	return err == nil && string(count) != "0\n"
}

func endsOf(t conntrack.Tuple) (from, to netip.AddrPort) {
	return netip.AddrPortFrom(t.IP.SourceAddress, t.Proto.SourcePort), netip.AddrPortFrom(t.IP.DestinationAddress, t.Proto.DestinationPort)
}

// entry is a tracked connection.
type entry struct{ conntrack.Flow }

// sent is what the initiator wrote.
func (e *entry) sent() (ends Endpoints) {
	ends.Initiator, ends.Responder = endsOf(e.TupleOrig)
	return ends
}

// leaving is what the responder reads.
func (e *entry) leaving() (ends Endpoints) {
	ends.Responder, ends.Initiator = endsOf(e.TupleReply)
	return ends
}

// lookUp takes the addresses of either direction's packets, as they reach the gateway. It reads
// the answer itself: the kernel flags that as one part of several and sends no last part, for
// which the library's Get waits for ever with mdlayher/netlink 1.11.
func (c *Conntrack) lookUp(from, to netip.AddrPort, protocol uint8) (*entry, error) {
	const get, original = 1, 1
	request, _ := netfilter.MarshalNetlink(conntrackHeader(get, 0, from), []attribute{tupleAttribute(original, from, to, protocol)}) // none is too long
	c.mu.Lock()
	defer c.mu.Unlock()
	raw, err := c.single.SyscallConn()
	if err == nil {
		_, err = c.single.Send(request)
	}
	if err != nil {
		return nil, err
	}
	var length int
	var answer netlink.Message
	if err := errors.Join(raw.Control(func(fd uintptr) { length, _ = unix.Read(int(fd), c.answer[:]) }), answer.UnmarshalBinary(c.answer[:max(length, 0)])); err != nil {
		return nil, err
	}
	if answer.Header.Type == netlink.Error {
		if errno := unix.Errno(-int32(binary.NativeEndian.Uint32(answer.Data))); errno != unix.ENOENT {
			return nil, errno
		}
		return nil, errUntracked
	}
	var event conntrack.Event
	if err := event.Unmarshal(answer); err != nil {
		return nil, err
	}
	return &entry{*event.Flow}, nil
}

func conntrackHeader(kind netfilter.MessageType, flags netlink.HeaderFlags, of netip.AddrPort) netfilter.Header {
	family := map[bool]netfilter.ProtoFamily{false: netfilter.ProtoIPv4, true: netfilter.ProtoIPv6}[of.Addr().Is6()]
	return netfilter.Header{SubsystemID: netfilter.NFSubsysCTNetlink, MessageType: kind, Family: family, Flags: netlink.Request | flags}
}

// entryOf finds the inner leg's.
func (p *Path) entryOf(key wire.Key) (*entry, error) {
	return p.conntrack.lookUp(key.Ends[wire.Far], key.Ends[wire.Near], unix.IPPROTO_TCP)
}

// Translate gives the initiator's address of a TCP connection after NAT.
func (c *Conntrack) Translate(initiator, responder netip.AddrPort) (netip.AddrPort, error) {
	e, err := c.lookUp(initiator, responder, unix.IPPROTO_TCP)
	if err != nil {
		return initiator, err
	}
	return e.leaving().Initiator, nil
}

// Trace finds the two real ends of any flow, from those that it has on a link. If conntrack
// does not know it, they are those, and either may be the initiator.
func (p *Path) Trace(near, far netip.AddrPort, protocol uint8) (sent, leaving Endpoints, outbound, isKnown bool) {
	e, err := p.conntrack.lookUp(far, near, protocol)
	if err != nil {
		return Endpoints{near, far}, Endpoints{near, far}, true, false
	}
	return e.sent(), e.leaving(), e.sent() != Endpoints{far, near}, true
}
