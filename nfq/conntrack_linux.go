package nfq

import (
	"errors"
	"net/netip"

	"github.com/ti-mo/conntrack"
	"golang.org/x/sys/unix"
)

// Conntrack's TCP states, from nf_conntrack_tcp.h.
const (
	stateNone     = 0
	stateSYNSent  = 1
	stateTimeWait = 7
	stateClose    = 8
)

// tracker looks at the conntrack entries of our legs. It finds each by the
// direction that lies in our zone, so it cannot touch another connection's.
type tracker struct{ conn *conntrack.Conn }

func openTracker() (*tracker, error) {
	conn, err := conntrack.Dial(nil)
	if err != nil {
		return nil, missing("nf_conntrack_netlink", err)
	}
	nobody := netip.AddrPortFrom(netip.IPv4Unspecified(), 1)
	if _, err := conn.Get(sentFrom(nobody, nobody)); !errors.Is(err, unix.ENOENT) {
		_ = conn.Close()
		return nil, missing("nf_conntrack_netlink with CONFIG_NF_CONNTRACK_ZONES", err)
	}
	return &tracker{conn}, nil
}

// sentFrom names the leg on which we send from one address to another.
func sentFrom(from, to netip.AddrPort) conntrack.Flow {
	tuple := conntrack.Tuple{
		IP:    conntrack.IPTuple{SourceAddress: from.Addr(), DestinationAddress: to.Addr()},
		Proto: conntrack.ProtoTuple{Protocol: unix.IPPROTO_TCP, SourcePort: from.Port(), DestinationPort: to.Port()},
	}
	// The library takes a deletion for IPv4 unless both tuples say otherwise. The
	// kernel reads only the first.
	return conntrack.Flow{TupleOrig: tuple, TupleReply: tuple, Zone: zone}
}

func (t *tracker) state(from, to netip.AddrPort) uint8 {
	flow, err := t.conn.Get(sentFrom(from, to))
	if err != nil || flow.ProtoInfo.TCP == nil {
		return stateNone
	}
	return flow.ProtoInfo.TCP.State
}

// forget frees a leg's addresses for a SYN that is about to pass.
func (t *tracker) forget(from, to netip.AddrPort) {
	_ = t.conn.Delete(sentFrom(from, to)) // a reset has often removed it already
}
