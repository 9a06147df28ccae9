package sensor

import (
	"fmt"
	"time"

	"headgate/internal/iface"
)

// clockStep is a jump of the wall clock that spoils the times in the ring.
const clockStep = 500 * time.Microsecond

// LinkTap is the Tap of a real interface. It is for one goroutine at a time.
type LinkTap struct {
	link    string
	ring    *ring
	decoder *decoder
	packet  Packet
	headers []byte

	// wallOffset turns the ring's wall-clock times into times since epoch.
	epoch      time.Time
	wallOffset time.Duration
	hasStepped bool
}

// OpenTap starts watching a link, if it is there. It ignores the packets that have all of
// ourMarks, which have not crossed it. Packets carry times since epoch.
func OpenTap(link string, ourMarks uint32, epoch time.Time, scale Scale) (*LinkTap, error) {
	ring, err := openRing(scale.frames, ourMarks)
	if err != nil {
		return nil, err
	}
	t := &LinkTap{link: link, ring: ring, decoder: newDecoder(), epoch: epoch}
	if _, err := iface.Index(link); err != nil {
		return t, nil //nolint:nilerr // a later Rebind finds it
	}
	if err := t.Rebind(iface.Carrier{}); err != nil {
		ring.close()
		return nil, err
	}
	return t, nil
}

// Rebind follows an interface that was created anew under the same name. With a carrier it
// watches that, and so also sees what a flowtable takes there.
func (t *LinkTap) Rebind(carrier iface.Carrier) error {
	index, err := iface.Index(t.link)
	if err != nil {
		return err
	}
	if t.ring.carrier = carrier; carrier.Index != 0 {
		index = int(carrier.Index)
	}
	if err := t.ring.bind(index); err != nil {
		return fmt.Errorf("cannot watch %q: %w", t.link, err)
	}
	return nil
}

// EachPacket implements Tap.
func (t *LinkTap) EachPacket(visit func(*Packet)) int {
	now := time.Now()
	offset := time.Duration(now.UnixNano()) - now.Sub(t.epoch)
	t.wallOffset, t.hasStepped = offset, (offset-t.wallOffset).Abs() > clockStep
	return t.ring.each(func(c capture) {
		p := &t.packet
		p.At, p.Outgoing, p.Length, t.headers = time.Duration(c.unixNanos)-offset, c.outgoing, c.length, c.headers
		p.header, p.IsIP = readHeader(c.headers, c.outgoing)
		visit(p)
	})
}

// Segment implements Tap.
func (t *LinkTap) Segment() (Segment, bool) {
	if t.hasStepped {
		return Segment{}, false
	}
	return t.decoder.decode(t.headers, t.packet.Length)
}

// KeepOneIn implements Tap.
func (t *LinkTap) KeepOneIn(n int) error { return t.ring.keepOneIn(n) }

// FD is readable while packets wait.
func (t *LinkTap) FD() int { return t.ring.fd }

// Close stops watching.
func (t *LinkTap) Close() { t.ring.close() }
