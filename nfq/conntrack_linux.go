package nfq

import (
	"errors"
	"net/netip"
	"os"

	"github.com/ti-mo/netfilter"

	"github.com/ti-mo/conntrack"
	"golang.org/x/sys/unix"

	"headgate/internal/wire"
)

// Conntrack is the gateway's, which says who is behind its NAT. Its methods are for any goroutine.
type Conntrack struct {
	table     *conntrack.Conn
	netfilter *netfilter.Conn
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
	nobody := netip.AddrPortFrom(netip.IPv4Unspecified(), 1)
	if _, err := c.lookUp(nobody, nobody, unix.IPPROTO_TCP); err != nil && !errors.Is(err, errUntracked) {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close frees its sockets.
func (c *Conntrack) Close() { _, _ = c.table.Close(), c.netfilter.Close() }

var errUntracked = errors.New("the connection is not tracked")

// isTracking says whether the gateway's firewall tracks connections at all.
func isTracking() bool {
	count, err := os.ReadFile("/proc/sys/net/netfilter/nf_conntrack_count")
	return err == nil && string(count) != "0\n"
}

func tupleOf(from, to netip.AddrPort, protocol uint8) conntrack.Tuple {
	return conntrack.Tuple{
		IP:    conntrack.IPTuple{SourceAddress: from.Addr(), DestinationAddress: to.Addr()},
		Proto: conntrack.ProtoTuple{Protocol: protocol, SourcePort: from.Port(), DestinationPort: to.Port()},
	}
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

// lookUp takes the addresses of either direction's packets, as they reach the gateway.
func (c *Conntrack) lookUp(from, to netip.AddrPort, protocol uint8) (*entry, error) {
	flow, err := c.table.Get(conntrack.Flow{TupleOrig: tupleOf(from, to, protocol)})
	if errors.Is(err, unix.ENOENT) {
		err = errUntracked
	}
	return &entry{flow}, err
}

// entryOf finds the inner leg's.
func (p *Path) entryOf(key wire.Key) (*entry, error) {
	return p.conntrack.lookUp(key.Ends[wire.Far], key.Ends[wire.Near], unix.IPPROTO_TCP)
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
