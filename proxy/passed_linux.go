package proxy

import (
	"cmp"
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

// passCounts counts the connections that passed through, by reason.
type passCounts struct {
	passed             map[passReason]int64
	passedAt, warnedAt map[passReason]time.Time
}

func (t *passCounts) add(reason passReason, more int64) {
	if t.passed == nil {
		t.passed, t.passedAt, t.warnedAt = map[passReason]int64{}, map[passReason]time.Time{}, map[passReason]time.Time{}
	}
	t.passed[reason] += more
}

// note counts more, and says whether a warning is due.
func (t *passCounts) note(reason passReason, more int64, now time.Time) (count int64, warn bool) {
	t.add(reason, more)
	t.passedAt[reason] = now
	if warn = codes[reason] != "" && now.Sub(t.warnedAt[reason]) >= warningPeriod; warn {
		t.warnedAt[reason] = now
	}
	return t.passed[reason], warn
}

// settle says, once, that a reason which was warned of has stayed away for a while.
func (t *passCounts) settle(reason passReason, now time.Time) bool {
	if t.warnedAt[reason].IsZero() || now.Sub(t.passedAt[reason]) < leastWarning {
		return false
	}
	delete(t.warnedAt, reason)
	return true
}

func (t *passCounts) field() zap.Field {
	passed := maps.Clone(t.passed)
	return zap.Object("passed", zapcore.ObjectMarshalerFunc(func(e zapcore.ObjectEncoder) error {
		for _, reason := range slices.Sorted(maps.Keys(passed)) {
			e.AddInt64(string(reason), passed[reason])
		}
		return nil
	}))
}

func (p *Proxy) notePassed(o opening, reason passReason, err error) {
	syn := o.syn
	p.countPassed(o.link, reason, 1, err)
	p.config.Log.Debug("passed", zap.Stringer("from", syn.Sent.Initiator), zap.Stringer("to", syn.Sent.Responder),
		zap.String("reason", string(reason)), zap.Error(err))
}

// onPassed counts SYNs that the packet path let through by itself. The first link
// stands in for one that is not known.
func (p *Proxy) onPassed(link string, why error, count int64) {
	reason := reasonFor(why, passMalformed)
	p.countPassed(cmp.Or(p.find(link), p.links[0]), reason, count, why)
	p.config.Log.Debug("passed", zap.String("reason", string(reason)), zap.Int64("count", count), zap.Error(why))
}

func (p *Proxy) countPassed(l *link, reason passReason, more int64, err error) {
	p.mu.Lock()
	l.passed[reason] += more
	count, warn := p.passCounts.note(reason, more, time.Now())
	p.mu.Unlock()
	if warn {
		p.config.Log.Warn("connections pass through ungoverned", codes[reason].Field(),
			zap.String("reason", string(reason)), zap.Int64("count", count), zap.String("fix", codes[reason].Fix()), zap.Error(err))
	}
}
