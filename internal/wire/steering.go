package wire

import (
	"errors"
	"net/netip"
	"time"
)

// Side says where a packet comes from.
type Side uint8

// The sides.
const (
	// Near is the gateway, and the hosts behind it.
	Near Side = iota
	// Far is the wire, and all beyond it.
	Far
)

// Other is the opposite side.
func (s Side) Other() Side { return Far - s }

// Port is one of the two devices that a link has in our namespace: the one by which a
// side's packets arrive, and by which ours go to that side.
type Port struct {
	Slot uint8
	Side Side
}

// firstPort follows lo and the tunnels that a kernel may put in each new namespace.
const firstPort = 1000

// Index is the device's ifindex. It is also the mark that routes a socket's packets by
// that device, and that has an arriving packet delivered and not forwarded.
func (p Port) Index() uint32 { return firstPort + p.number() }

func (p Port) number() uint32 { return 2*uint32(p.Slot) + uint32(p.Side) }

// PortAt is the inverse of Index.
func PortAt(index uint32) Port {
	return Port{uint8((index - firstPort) / 2), Side((index - firstPort) % 2)}
}

// Key names a connection by the addresses that it has on its link.
type Key struct {
	// Ends are indexed by Side.
	Ends [2]netip.AddrPort `json:"ends"`
	Slot uint8             `json:"slot,omitempty"`
}

// State is how far a connection has come. The values are those of bpf/maps.h.
type State uint8

// The states.
const (
	Unknown State = iota
	offered
	Passed
	// Overtaken says that a repeat of the SYN has passed while the first was held.
	Overtaken
	Dialing
	Split
	closed
)

// Signs are what a connection's real ends have been seen to send, as in bpf/maps.h.
type Signs uint8

// The signs.
const (
	InitiatorReset Signs = 1 << iota
	InitiatorFinished
	Answered
	// AnsweredElsewhere says that the initiator has acknowledged an answer that did not cross the link.
	AnsweredElsewhere
	_ // the programs' own
	ResponderReset
	ResponderFinished
)

// Flow is what steering knows of a connection.
type Flow struct {
	State State
	Signs Signs
}

// ErrLate says that a SYN was repeated, or is too old to be trusted.
var ErrLate = errors.New("the SYN waited too long")

// Steering decides which packets visit our namespace. Its methods are for any goroutine.
type Steering interface {
	// Renew has new SYNs offered for two more seconds, and Revoke ends that now.
	Renew() error
	Revoke()
	// Claim steers the connection of an offered SYN from now on.
	Claim(key Key, seq uint32, id uint64) error
	// Pass ends a claim, so that the SYN may still go on its way.
	Pass(Key)
	// Release ends a claim once the connection's last packets have had their time.
	Release(Key)
	LookUp(Key) Flow
	// Claims lists the connections that are steered.
	Claims() []Key
	// Woken visits the id of each connection that has had a packet after a second of
	// silence. Unless it is complete, any other may have had one too.
	Woken(visit func(id uint64)) (complete bool)
}

// MostStreams is MOST_STREAMS of bpf/maps.h.
const MostStreams = 4096

// ShaperIndex is the ifindex, in our namespace, of the device by whose qdisc diverted packets leave.
const ShaperIndex = firstPort - 1

// Stream is one direction of a flow that is not split. Its ports are zero unless it is TCP or UDP.
type Stream struct {
	Key
	Protocol uint8
	From     Side
}

// Diversion decides which packets visit the shaper. Its methods are for one goroutine.
type Diversion interface {
	// Divert sends a stream through a class of the HTB with handle 1. Its id is under
	// MostStreams, and must not have been another's while that one's packets were queued.
	Divert(s Stream, id, class uint16) error
	Restore(s Stream)
	// RestoreAll also ends what an earlier daemon has diverted.
	RestoreAll()
	// LeaseShaper has streams diverted for that long from now.
	LeaseShaper(time.Duration) error
}

// attachment is a way to steer.
type attachment interface {
	Steering
	Diversion
	// joinShaper prepares the shaper's veth.
	joinShaper(veth, mtu uint32) error
	// join prepares a new slot's veths.
	join(s *slot) error
	// follow steers a slot's link as it is now, and no device that it was before.
	follow(s *slot) error
	unparsed(slot uint8) map[string]uint64
	files() []int
	remove() error
	close()
}
