package proxy

import (
	"maps"
	"slices"
	"time"

	"headgate/internal/status"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// warningPeriod keeps a flood of SYNs from flooding the log.
const warningPeriod = time.Minute

// codes has the reasons that are worth a warning.
var codes = map[passReason]status.Code{
	passConnections: status.ConnectionLimit,
	passDials:       status.DialLimit,
	passBuffered:    status.BufferLimit,
	passOverflow:    status.QueueOverflow,
}

// tally counts the connections that passed through, by reason.
type tally struct {
	passed             map[passReason]int64
	passedAt, warnedAt map[passReason]time.Time
}

func (t *tally) add(reason passReason, more int64) {
	if t.passed == nil {
		t.passed, t.passedAt, t.warnedAt = map[passReason]int64{}, map[passReason]time.Time{}, map[passReason]time.Time{}
	}
	t.passed[reason] += more
}

// note counts more, and says whether a warning is due.
func (t *tally) note(reason passReason, more int64, now time.Time) (count int64, warn bool) {
	t.add(reason, more)
	t.passedAt[reason] = now
	if warn = codes[reason] != "" && now.Sub(t.warnedAt[reason]) >= warningPeriod; warn {
		t.warnedAt[reason] = now
	}
	return t.passed[reason], warn
}

// settle says, once, that a reason which was warned of has stayed away for a while.
func (t *tally) settle(reason passReason, now time.Time) bool {
	if t.warnedAt[reason].IsZero() || now.Sub(t.passedAt[reason]) < calm {
		return false
	}
	delete(t.warnedAt, reason)
	return true
}

func (t *tally) field() zap.Field {
	passed := maps.Clone(t.passed)
	return zap.Object("passed", zapcore.ObjectMarshalerFunc(func(e zapcore.ObjectEncoder) error {
		for _, reason := range slices.Sorted(maps.Keys(passed)) {
			e.AddInt64(string(reason), passed[reason])
		}
		return nil
	}))
}
