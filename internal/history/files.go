package history

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"
	"unique"

	"github.com/gofrs/flock"
	"go.uber.org/zap"

	"headgate/internal/status"
)

const (
	// largestFile is above what any segment takes.
	largestFile = 1 << 20
	// lockTimeout covers the end of the daemon before, and closeTimeout a disk that hangs.
	lockTimeout, closeTimeout = 5 * time.Second, time.Second
	retryPause                = 5 * time.Second
	checksumKey               = `,"crc32":`
)

// A file's name has the format's version. Files of another are left alone.
var fileName = regexp.MustCompile(`^(.+)\.([a-z]+)\.(\d{6,9})\.v1\.jsonl$`)

// store is the folder. It belongs to the goroutine of keep.
type store struct {
	folder     string
	log        *zap.Logger
	conditions status.Conditions
}

func (s *store) path(link string, tier, number int) string {
	return filepath.Join(s.folder, fmt.Sprintf("%s.%s.%06d.v1.jsonl", url.PathEscape(link), tiers[tier].name, number))
}

// encode ends each line with the checksum of what precedes that, as a damaged digit would still parse.
func encode(points []Point) []byte {
	var text bytes.Buffer
	lines := json.NewEncoder(&text)
	lines.SetEscapeHTML(false)
	for _, p := range points {
		from := text.Len()
		_ = lines.Encode(p) // its numbers are finite
		text.Truncate(text.Len() - len("}\n"))
		fmt.Fprintf(&text, "%s%d}\n", checksumKey, crc32.ChecksumIEEE(text.Bytes()[from:]))
	}
	return text.Bytes()
}

func decode(line []byte) (p Point, isWhole bool) {
	// What a crash has left may precede it.
	line = line[max(bytes.LastIndex(line, []byte(`{"time":`)), 0):]
	i := bytes.LastIndex(line, []byte(checksumKey))
	if i < 0 || string(bytes.TrimSpace(line[i+len(checksumKey):])) != fmt.Sprint(crc32.ChecksumIEEE(line[:i]), "}") || json.Unmarshal(line, &p) != nil {
		return p, false
	}
	p.Cause, p.Busiest = unique.Make(p.Cause).Value(), slices.Clip(p.Busiest)
	for i := range p.Busiest {
		p.Busiest[i].Name = unique.Make(p.Busiest[i].Name).Value()
	}
	return p, p.Until > p.Time && p.Seconds > 0
}

// readUpTo returns what could be read.
func readUpTo(path string, limit int64) []byte {
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer file.Close()
	data, _ := io.ReadAll(io.LimitReader(file, limit))
	return data
}

func replaceFile(path string, data []byte) error {
	temporary := filepath.Join(filepath.Dir(path), ".headgate-new")
	defer func() { _ = os.Remove(temporary) }()
	if err := os.WriteFile(temporary, data, 0o600); err != nil {
		return err
	}
	return os.Rename(temporary, path)
}

// readSegment keeps the points that follow end.
func (s *store) readSegment(name string, number int, end float64) *segment {
	text := readUpTo(name, largestFile)
	g, damaged := &segment{number: number}, 0
	for line := range bytes.Lines(text) {
		if p, isWhole := decode(line); isWhole && p.Time >= end {
			g.points, end = append(g.points, p), p.Until
		} else {
			damaged++
		}
	}
	if g.saved, g.isStale = len(g.points), damaged > 0 || !bytes.HasSuffix(text, []byte("\n")); damaged > 0 {
		s.log.Info("skipped damaged lines of the history", zap.String("file", name), zap.Int("lines", damaged))
	}
	return g
}

func (s *store) load() map[string]*link {
	links, newest := map[string]*link{}, 0.0
	files, _ := os.ReadDir(s.folder) // saving will say what is wrong
	for _, file := range files {
		parts := fileName.FindStringSubmatch(file.Name())
		if parts == nil || !file.Type().IsRegular() {
			continue
		}
		name, err := url.PathUnescape(parts[1])
		number, _ := strconv.Atoi(parts[3]) // they are digits
		if i := slices.IndexFunc(tiers[:], func(t tier) bool { return t.name == parts[2] }); i >= 0 && err == nil {
			links[name] = cmp.Or(links[name], &link{})
			of := &links[name][i]
			of.segments = append(of.segments, s.readSegment(filepath.Join(s.folder, file.Name()), number, of.end()))
			of.expire()
			newest = max(newest, of.end())
		}
	}
	// An interface that has gone leaves no files for ever.
	for _, l := range links {
		for i := 0; i < len(l) && len(links) > 1 && newest-l.end() > Longest.Seconds(); i++ {
			for _, g := range l[i].segments {
				l[i].expired = append(l[i].expired, g.number)
			}
			l[i].segments = nil
		}
	}
	return links
}

// write is one change to a file. With no segment it removes it.
type write struct {
	path    string
	segment *segment
	text    []byte
	anew    bool
}

// pending puts removals first, which make room. The newest segments follow, as a clock
// mostly jumps forward and a kill must leave the points in order.
func (h *History) pending(s *store) (writes []write) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for name, l := range h.links {
		for i := range l {
			for _, number := range l[i].expired {
				writes = slices.Insert(writes, 0, write{path: s.path(name, i, number)})
			}
			l[i].expired = nil
			for _, g := range slices.Backward(l[i].segments) {
				if g.isStale {
					g.saved = 0
				}
				if g.isStale || g.saved < len(g.points) {
					writes = append(writes, write{s.path(name, i, g.number), g, encode(g.points[g.saved:]), g.saved == 0})
				}
				g.saved, g.isStale = len(g.points), false
			}
		}
	}
	return writes
}

func (w write) do() error {
	switch {
	case w.segment == nil:
		_ = os.Remove(w.path) // it may never have been written
		return nil
	case w.anew:
		return replaceFile(w.path, w.text)
	}
	file, err := os.OpenFile(w.path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(w.text)
	return errors.Join(err, file.Close())
}

func (h *History) save(s *store) (failure error) {
	for _, w := range h.pending(s) {
		if err := w.do(); err != nil {
			failure = err
			h.mu.Lock()
			w.segment.isStale = true
			h.mu.Unlock()
		}
	}
	return cmp.Or(h.subscribers.save(s.folder), failure)
}

// lock keeps a daemon in another network namespace, whose links may have the same names, out of the files.
func (s *store) lock(lock *flock.Flock) (isOurs bool, err error) {
	if err := os.MkdirAll(s.folder, 0o700); err != nil {
		return false, err
	}
	for began := time.Now(); !isOurs && err == nil && time.Since(began) < lockTimeout; {
		if isOurs, err = lock.TryLock(); !isOurs {
			time.Sleep(lockTimeout / 100)
		}
	}
	return isOurs, err
}

// keep reads the files, and then writes what is added until Close.
func (h *History) keep(s *store, onLoad func()) {
	defer close(h.stopped)
	lock := flock.New(filepath.Join(s.folder, "lock"))
	defer lock.Close()
	isOurs, err := s.lock(lock)
	links := map[string]*link{}
	if isOurs || err != nil {
		links = s.load()
		h.subscribers.load(s.folder)
	}
	h.mu.Lock()
	h.links = links
	for _, add := range h.waiting {
		add()
	}
	h.waiting = nil
	h.mu.Unlock()
	onLoad()
	if !isOurs && err == nil {
		s.log.Info("another daemon has the history's folder, so this one's stays in memory", zap.String("folder", s.folder))
		return
	}
	var failedAt time.Time
	for open := true; open; {
		if _, open = <-h.wake; open && time.Since(failedAt) < retryPause {
			continue
		}
		if !isOurs || !failedAt.IsZero() {
			isOurs, err = s.lock(lock)
		}
		if failedAt = (time.Time{}); isOurs {
			err = h.save(s)
		}
		if cause, ok := errors.AsType[*os.PathError](err); ok {
			err = fmt.Errorf("%s: %w", s.folder, cause.Err)
		}
		if s.conditions.Report(s.log, status.HistoryFailed, err, "the history is saved again"); err != nil || !isOurs {
			failedAt = time.Now()
		}
	}
}

// Close saves what is left.
func (h *History) Close() {
	h.subscribers.saveSoon()
	h.mu.Lock()
	h.isClosed = true
	h.mu.Unlock()
	if h.wake != nil {
		close(h.wake)
		select {
		case <-h.stopped:
		case <-time.After(closeTimeout):
		}
	}
}
