package history

import (
	"encoding/binary"
	"hash/fnv"
	"maps"
	"slices"
	"sync"
	"time"

	"headgate/internal/status"
)

const (
	// mostRecords in one step bound the whole, whatever addresses turn up.
	mostRecords = 200_000
	// mostUnsaved steps stay in memory while there is no disk.
	mostUnsaved = 4
	bitsPerByte = 8
)

// subscribers has the history of each subscriber and node. Only the step that is under way is in
// memory, and only for those that have moved bytes in it. Its zero value is ready.
type subscribers struct {
	mu   sync.Mutex
	step uint32
	open map[uint64]*record
	// unsaved has the steps that have ended, the oldest first.
	unsaved []*batch
	// folder is empty unless its files are this daemon's.
	folder string
	// addedAt is the Uptime of the last change to open, and savedAt that of the last one that is on disk.
	addedAt, savedAt time.Duration
	isSaveDue        bool
}

// batch has the records of one step, by shard. They never change.
type batch struct {
	shards [shardCount][]byte
	// day is its folder once it has one, and written counts its shards there. Both belong to the writer.
	day     string
	written int
}

func (b *batch) add(r *record) { b.shards[r.Key%shardCount] = r.appendTo(b.shards[r.Key%shardCount]) }

func keyOf(link string, fingerprint uint64) uint64 {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(link))
	return hash.Sum64() ^ fingerprint
}

func (s *subscribers) add(now Instant, state status.State, seconds []Second) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if step := uint32(now.Wall.Unix() / stepSeconds); step != s.step {
		s.endStep()
		s.step = step
	}
	for _, second := range seconds {
		if second.Link.Subscribers == nil {
			continue
		}
		ofLink := keyOf(second.Link.Name, 0)
		for _, sample := range second.Link.Subscribers.Samples {
			if r := s.recordOf(ofLink ^ sample.Fingerprint); r != nil {
				r.addSample(sample, state != status.Governing)
				s.addedAt = now.Uptime
			}
		}
	}
	s.isSaveDue = s.isSaveDue || s.addedAt != s.savedAt && now.Uptime-s.savedAt >= savePause
}

// recordOf is nil if the step has no room.
func (s *subscribers) recordOf(key uint64) *record {
	if s.open == nil {
		s.open = map[uint64]*record{}
	}
	r := s.open[key]
	if r == nil && len(s.open) < mostRecords {
		r = &record{Key: key, Step: s.step}
		s.open[key] = r
	}
	return r
}

func (s *subscribers) endStep() {
	if len(s.open) == 0 {
		return
	}
	ended := &batch{}
	for _, r := range s.open {
		ended.add(r)
	}
	s.unsaved = append(slices.Clone(s.unsaved[max(len(s.unsaved)+1-mostUnsaved, 0):]), ended)
	s.open, s.isSaveDue = nil, true
}

// Usage gives the steps of a subscriber or a node that overlap a span, in order. It reads the disk.
func (h *History) Usage(link string, fingerprint uint64, from, until time.Time) []status.Usage {
	h.awaitFiles()
	s, key := &h.subscribers, keyOf(link, fingerprint)
	beginning := binary.LittleEndian.AppendUint64(nil, key)
	// Memory comes first, as its steps move to the disk.
	var records []record
	s.mu.Lock()
	folder, unsaved := s.folder, s.unsaved
	if r := s.open[key]; r != nil {
		records = append(records, *r)
	}
	s.mu.Unlock()
	for _, b := range unsaved {
		records = append(records, recordsIn(b.shards[key%shardCount], beginning)...)
	}
	for _, day := range daysIn(folder) {
		records = append(records, recordsIn(readUpTo(shardPath(day, int(key%shardCount)), largestShard), beginning)...)
	}
	// A kill can leave a part of a step beside the whole.
	fullest := map[uint32]record{}
	for _, r := range records {
		if r.Busy > fullest[r.Step].Busy {
			fullest[r.Step] = r
		}
	}
	steps := []status.Usage{}
	for _, step := range slices.Sorted(maps.Keys(fullest)) {
		if u := new(fullest[step]).usage(); u.To.After(from) && u.From.Before(until) {
			steps = append(steps, u)
		}
	}
	return steps
}

// PointsOf puts steps in the form of a link's history. The last ends by now.
func PointsOf(steps []status.Usage, now time.Time) []Point {
	points := []Point{}
	for _, u := range steps {
		from := unixSeconds(u.From)
		until := max(min(unixSeconds(u.To), unixSeconds(now)), from+1)
		direction := func(d status.UsageDirection) Direction {
			return Direction{
				Throughput: rounded(min(bitsPerByte*d.Bytes/(until-from), d.Peak)), Peak: float32(d.Peak), Estimate: float32(d.Rate),
				Delay: float32(d.Delay), Worst: float32(d.Worst), Measured: float32(d.Measured), Loss: float32(d.Loss),
			}
		}
		points = append(points, Point{
			Time: from, Until: until, Seconds: float32(u.Busy), Passthrough: float32(u.Passthrough), Slow: float32(u.Slow),
			Worst: float32(max(u.Down.Worst, u.Up.Worst)), Down: direction(u.Down), Up: direction(u.Up),
		})
	}
	return points
}
