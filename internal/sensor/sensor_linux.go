package sensor

import (
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"headgate/cc"
	"headgate/internal/iface"
)

const (
	reviewPeriod = 50 * time.Millisecond
	// clockStep is a jump of the wall clock that spoils the times in the ring.
	clockStep = 500 * time.Microsecond
)

// Scale bounds the sensor's cost.
type Scale struct {
	// The share of packets that is sampled halves above busiest samples a second, and
	// doubles below a third of that. The ring has frames for over a tenth of a second.
	busiest float64
	frames  int
}

// The scales. A slow subscriber needs each of its packets timed, however many the others have.
var (
	Home     = Scale{24_000, 4096}
	Provider = Scale{300_000, 32768}
)

// Leg names a link leg by the addresses that it has on the wire.
type Leg struct{ Local, Remote netip.AddrPort }

// Count is one direction's bytes. Foreign ones belong to no open track and no governed Way.
// Split ones belong to a track, whether open or closed.
type Count struct{ All, Foreign, Split int }

// Counts cover the packets of one Read.
type Counts struct {
	Up, Down Count
	// Busy is valid until the next.
	Busy []Busy
}

// Sensor watches one interface. It is for one goroutine at a time.
type Sensor struct {
	link    string
	scale   Scale
	ring    *ring
	decoder *decoder
	tracks  map[Leg]*Track
	others  flowTable

	// wallOffset turns the ring's wall-clock times into times since epoch.
	epoch      time.Time
	wallOffset time.Duration

	oneIn, seen int
	reviewed    time.Duration
}

// Open starts watching a link, if it is there. It ignores the packets that have all of
// ourMarks, which have not crossed it. Samples carry times since epoch.
func Open(link string, ourMarks uint32, epoch time.Time, scale Scale) (*Sensor, error) {
	ring, err := openRing(scale.frames, ourMarks)
	if err != nil {
		return nil, err
	}
	s := &Sensor{link: link, scale: scale, ring: ring, decoder: newDecoder(), tracks: map[Leg]*Track{}, others: flowTable{flows: map[Ends]*Flow{}}, epoch: epoch, oneIn: 1}
	if _, err := iface.Index(link); err != nil {
		return s, nil //nolint:nilerr // a later Rebind finds it
	}
	if err := s.Rebind(iface.Carrier{}); err != nil {
		ring.close()
		return nil, err
	}
	return s, nil
}

// Rebind follows an interface that was created anew under the same name. With a carrier it
// watches that, and so also sees what a flowtable takes there.
func (s *Sensor) Rebind(carrier iface.Carrier) error {
	index, err := iface.Index(s.link)
	if err != nil {
		return err
	}
	if s.ring.carrier = carrier; carrier.Index != 0 {
		index = int(carrier.Index)
	}
	if err := s.ring.bind(index); err != nil {
		return fmt.Errorf("cannot watch %q: %w", s.link, err)
	}
	return nil
}

// Watch has Read fill in a track.
func (s *Sensor) Watch(leg Leg, track *Track) { s.tracks[leg] = track }

// Forget ends a Watch, unless a later one has taken its addresses.
func (s *Sensor) Forget(leg Leg, track *Track) {
	if s.tracks[leg] == track {
		delete(s.tracks, leg)
	}
}

// Reconsider has Read report the busy flows anew, and says whether small packets count toward that.
func (s *Sensor) Reconsider(countsSmall bool) {
	s.others.countsSmall = countsSmall
	s.others.reconsider()
}

// FD is readable while packets wait.
func (s *Sensor) FD() int { return s.ring.fd }

// Read turns the packets since the last call into samples. Unless onPacket is nil, it
// is told of each, with the address of its end beyond the link.
func (s *Sensor) Read(onPacket func(remote netip.Addr, outgoing bool, bytes int, foreign bool)) Counts {
	now := time.Now()
	elapsed := now.Sub(s.epoch)
	offset := time.Duration(now.UnixNano()) - elapsed
	stepped := (offset - s.wallOffset).Abs() > clockStep
	s.wallOffset = offset

	var counts Counts
	clear(s.others.busy)
	s.others.busy = s.others.busy[:0]
	s.seen += s.ring.each(func(c capture) {
		at, bytes := time.Duration(c.unixNanos)-offset, c.length*s.oneIn
		d, count, note := cc.Down, &counts.Down, (*Track).Received
		if c.outgoing {
			d, count, note = cc.Up, &counts.Up, (*Track).Sent
		}
		h, isIP := readHeader(c.headers, c.outgoing)
		var track *Track
		if h.Protocol == unix.IPPROTO_TCP {
			track = s.tracks[h.Leg]
		}
		foreign := true
		if count.All += bytes; track != nil {
			count.Split, foreign = count.Split+bytes, track.Closed
			track.IsBackground[d] = h.isBackground
		} else if isIP {
			if f := s.others.note(h, d, min(at, elapsed), c.length, s.oneIn); f != nil {
				track, foreign = f.Track, !f.Ways[d].IsGoverned
			}
		}
		if onPacket != nil {
			onPacket(h.Remote.Addr(), c.outgoing, bytes, foreign)
		}
		if foreign {
			count.Foreign += bytes
		}
		if track == nil || track.Closed || stepped {
			return
		}
		if Segment, isSegment := s.decoder.decode(c.headers, c.length); isSegment {
			track.IsSampled, track.stirred = s.oneIn > 1, true
			note(track, at, Segment)
		}
	})
	counts.Busy = s.others.busy
	s.others.sweep(elapsed)
	s.review(elapsed)
	return counts
}

func (s *Sensor) review(now time.Duration) {
	if now-s.reviewed < reviewPeriod {
		return
	}
	rate, oneIn := float64(s.seen)/(now-s.reviewed).Seconds(), s.oneIn
	s.seen, s.reviewed = 0, now
	for ; rate > s.scale.busiest; rate /= 2 {
		oneIn *= 2
	}
	for ; rate < s.scale.busiest/3 && oneIn > 1; rate *= 2 {
		oneIn /= 2
	}
	if oneIn != s.oneIn && s.ring.keepOneIn(oneIn) == nil {
		s.oneIn = oneIn
	}
}

// Close stops watching.
func (s *Sensor) Close() { s.ring.close() }
