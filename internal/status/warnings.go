package status

import (
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

const raisedKey, goneKey = "code", "cleared"

// Field raises the warning, on a line of level warn or above. The line's field
// "error", or else "reason", is the warning's detail.
func (c Code) Field() zap.Field { return zap.String(raisedKey, string(c)) }

// Gone clears the warning, on a line of level info or above.
func (c Code) Gone() zap.Field { return zap.String(goneKey, string(c)) }

// Board holds the warnings that are in force. The log is the only way in, so that the log
// and `headgate status` cannot disagree:
//
//	log.Warn("the link is gone", status.LinkMissing.Field(), zap.Error(err))
//	log.Info("the link is back", status.LinkMissing.Gone())
type Board struct {
	mu     sync.Mutex
	raised map[Code]raised
}

type raised struct {
	first, last time.Time
	detail      string
}

func (r raised) hasLapsed(c Code, now time.Time) bool {
	return kinds[c].lasts > 0 && now.Sub(r.last) > kinds[c].lasts
}

// Has says whether a warning is in force.
func (b *Board) Has(c Code) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	r, found := b.raised[c]
	return found && !r.hasLapsed(c, time.Now())
}

// Active lists the warnings that are in force, by code.
func (b *Board) Active(now time.Time) []Warning {
	b.mu.Lock()
	defer b.mu.Unlock()
	active := []Warning{}
	for _, c := range slices.Sorted(maps.Keys(b.raised)) {
		if r := b.raised[c]; !r.hasLapsed(c, now) {
			active = append(active, Warning{Code: string(c), Message: kinds[c].message, Fix: c.Fix(), Detail: r.detail, Since: r.first})
		}
	}
	return active
}

// raise is for the warning that cannot wait for the log: that the log is stuck.
func (b *Board) raise(c Code, detail string, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.raised == nil {
		b.raised = map[Code]raised{}
	}
	r, found := b.raised[c]
	if !found || r.hasLapsed(c, now) {
		r.first = now
	}
	r.last, r.detail = now, detail
	b.raised[c] = r
}

func (b *Board) clear(c Code) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.raised, c)
}

// watcher is the part of a logger that reads the codes.
type watcher struct{ board *Board }

func (watcher) Enabled(level zapcore.Level) bool { return level >= zapcore.InfoLevel }

func (w watcher) With([]zap.Field) zapcore.Core { return w }

func (watcher) Sync() error { return nil }

func (w watcher) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if w.Enabled(entry.Level) {
		return checked.AddCore(entry, w)
	}
	return checked
}

func (w watcher) Write(entry zapcore.Entry, fields []zap.Field) error {
	var code Code
	var detail string
	for _, f := range fields {
		err, isError := f.Interface.(error)
		switch {
		case f.Key == raisedKey:
			code = Code(f.String)
		case f.Key == goneKey:
			w.board.clear(Code(f.String))
		case isError:
			detail = err.Error()
		case f.Key == "reason" && detail == "":
			detail = f.String
		}
	}
	if code != "" {
		w.board.raise(code, detail, entry.Time)
	}
	return nil
}

// Conditions logs a warning when its cause begins, changes or ends. It is for one goroutine at a time.
type Conditions map[Code]string

// Report takes the present cause, or nil. gone is the message for its end.
func (c Conditions) Report(log *zap.Logger, code Code, cause error, gone string) {
	switch detail, stands := c[code]; {
	case cause != nil && cause.Error() != detail:
		c[code] = cause.Error()
		log.Warn(kinds[code].message, code.Field(), zap.String("fix", code.Fix()), zap.Error(cause))
	case cause == nil && stands:
		delete(c, code)
		log.Info(gone, code.Gone())
	}
}
