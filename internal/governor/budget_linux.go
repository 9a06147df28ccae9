package governor

import "time"

const (
	// mostOverhead suits packets that are a quarter data. It bounds the memory that a
	// peer can claim by sending small ones.
	mostOverhead = 1.0
	// The kernel measures when the size of segments changes, which is mostly at the
	// start. So reviews grow rarer, and each waits for reviewBytes.
	firstReview, slowestReview = 25 * time.Millisecond, 2 * time.Second
	reviewBytes                = 4 * ethernetMSS
)

// overhead is what a receive buffer needs on top of the kernel's doubling. A driver
// that gives each packet a page fills only a third of it with data, and the kernel
// then offers a third of the buffer.
type overhead struct {
	share       float64
	fresh       int
	due, period time.Duration
}

func (o *overhead) add(bytes int) int { return bytes + int(o.share*float64(bytes)) }

// review now and then asks the kernel about a socket that moves bytes. It says whether
// the buffer and the clamp must be set again.
func (o *overhead) review(s Socket, delivered int, now time.Duration) bool {
	if o.fresh = min(o.fresh+delivered, reviewBytes); o.fresh < reviewBytes || now < o.due {
		return false
	}
	o.period = min(max(2*o.period, firstReview), slowestReview)
	o.fresh, o.due = 0, now+o.period
	before := o.share
	if factor, known := s.Shortfall(); known {
		o.share = min(factor-1, mostOverhead)
	}
	return o.share > 0 || before > 0
}
