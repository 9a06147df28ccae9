package sensor

import "time"

// ownClock tells when the gateway sent a segment from the timestamp that it put
// in it. Linux counts these in milliseconds.
type ownClock struct {
	known bool
	// began is when the count reached stamp.
	stamp uint32
	began time.Duration
}

func (c *ownClock) saw(at time.Duration, stamp uint32) {
	// After a long silence the count may have wrapped, so it starts afresh.
	if c.known && at-c.began < time.Minute {
		// Creeping forward outgrows a reading that was too early.
		expected := c.timeOf(stamp)
		at = min(at, expected+(expected-c.began)/10000)
	}
	c.known, c.stamp, c.began = true, stamp, at
}

func (c *ownClock) timeOf(stamp uint32) time.Duration {
	return c.began + time.Duration(int32(stamp-c.stamp))*time.Millisecond
}

// hostClock finds out whether a host counts as the gateway does.
type hostClock struct {
	stamp     uint32
	at        time.Duration
	isMatched bool
}

func (c *hostClock) ticksInMilliseconds(at time.Duration, stamp uint32) bool {
	const enough = 10 * time.Millisecond
	if elapsed := at - c.at; !c.isMatched && elapsed >= enough {
		counted := time.Duration(int32(stamp-c.stamp)) * time.Millisecond
		*c = hostClock{stamp, at, c.at > 0 && counted > elapsed/2 && counted < 2*elapsed}
	}
	return c.isMatched
}

// peerTicks are the lengths of a timestamp's tick that systems use, commonest first.
var peerTicks = [...]time.Duration{time.Millisecond, time.Microsecond, 4 * time.Millisecond, 10 * time.Millisecond}

// tickProbation is how long a guess must stand once an earlier one has failed.
const tickProbation = time.Second

// peerClock turns a peer's timestamps into times, up to an unknown offset. Each
// was taken after we sent what it echoes and before it arrived, which soon rules
// out every wrong length of tick.
type peerClock struct {
	known           bool
	stamp           uint32
	ticks           int64
	firstLow, first time.Duration
	guess           int
	trustFrom       time.Duration
}

// timeOf reads a stamp that was taken between low and arrival.
func (c *peerClock) timeOf(stamp uint32, low, arrival time.Duration) (time.Duration, bool) {
	if !c.known {
		*c = peerClock{known: true, stamp: stamp, firstLow: low, first: arrival}
	}
	c.ticks += int64(int32(stamp - c.stamp))
	c.stamp = stamp
	for ; c.guess < len(peerTicks); c.guess++ {
		tick := peerTicks[c.guess]
		elapsed := time.Duration(c.ticks) * tick
		slack := tick + 2*time.Millisecond + (arrival-c.first)/2000
		if elapsed >= low-c.first-slack && elapsed <= arrival-c.firstLow+slack {
			return c.first + elapsed, arrival >= c.trustFrom
		}
		c.trustFrom = arrival + tickProbation
	}
	return 0, false
}
