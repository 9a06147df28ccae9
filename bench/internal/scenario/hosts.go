package scenario

import (
	"time"

	"headgate/bench/internal/link"
)

// The hosts of the lab and of the simulator behave alike.
const (
	// WarmupPause lets the warm-up's queue drain before the run.
	WarmupPause = time.Second
	// RequestSize is about that of an HTTP request.
	RequestSize = 200
	// DatagramSize is in IP bytes, as a video call's. UDPHeaders are part of it.
	DatagramSize = 1200
	UDPHeaders   = 20 + 8
	// UnsentTime is how much a sender keeps ready, at its share of the link: enough
	// to ride out a late wake-up, and little enough not to hide in-stream delay.
	UnsentTime   = 16 * time.Millisecond
	LargestWrite = 128 << 10
)

// WarmupLoad is the download that comes before the run.
func (c *Case) WarmupLoad() Load {
	return Load{Kind: Bulk, Direction: link.Down, Flows: 1, Start: -c.Warmup - WarmupPause, Stop: -WarmupPause}
}

// WriteSize is a sender's own buffer and the size of its writes, in whole segments.
func (c *Case) WriteSize(l Load, mss int) int {
	rate := c.Link.Rate(l.Direction, 0)
	if l.Server > 0 && c.Link.Servers[l.Server-1].Rate > 0 {
		rate = min(rate, c.Link.Servers[l.Server-1].Rate)
	}
	return max(2, min(int(rate/8/float64(l.Flows)*UnsentTime.Seconds()), LargestWrite)/mss) * mss
}
