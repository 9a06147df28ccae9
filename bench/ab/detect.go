package ab

import (
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"headgate/bench/internal/load"
)

// headgate answers a SYN only once the server has, and from then on acknowledges
// data itself. So a split connection's handshake takes the whole path, and its first
// acknowledgement only the LAN. That shows with any server, and through any NAT.

const (
	trialConnections = 5
	// A split connection's data is acknowledged in under splitShare of the handshake's time, and sooner
	// by splitMargin, which two machines on one cable could be by chance.
	splitShare  = 0.6
	splitMargin = 100 * time.Microsecond
	// On an uneven link, one acknowledgement can beat a few handshakes by luck, so it must also be under
	// pathShare of the fastest idle probe. Below shortPath, that says more about the machines than the path.
	pathShare = 0.8
	shortPath = 2 * time.Millisecond
)

const noHeadgate = "No headgate seems to be in the path, so both arms are passthrough. " +
	"Check that the daemon runs on this machine's gateway, and that no VPN carries this traffic."

// timing is the least of some connections' times, as the kernel took them.
type timing struct {
	handshake, ack time.Duration
	known          bool
}

func (t timing) isSplit(idle baseline) bool {
	return float64(t.ack) < splitShare*float64(t.handshake) && t.handshake-t.ack > splitMargin &&
		(float64(t.ack) < pathShare*float64(idle.least) || idle.least < shortPath)
}

func (t *tester) timeArm(ctx context.Context, a arm) timing {
	ctx, cancel := context.WithTimeout(ctx, time.Second+4*t.idle.p50)
	defer cancel()
	var connections sync.WaitGroup
	var timings [trialConnections]timing
	for i := range timings {
		connections.Go(func() { timings[i] = t.timeConnection(ctx, a) })
		_ = load.Sleep(ctx, 20*time.Millisecond) // what follows meets the same end
	}
	connections.Wait()
	least := timing{handshake: forever, ack: forever}
	for _, one := range timings {
		if one.known {
			least = timing{min(least.handshake, one.handshake), min(least.ack, one.ack), true}
		}
	}
	return least
}

func (t *tester) timeConnection(ctx context.Context, a arm) timing {
	conn, err := t.dialer.dial(ctx, a, t.peer.info().address)
	if err != nil {
		return timing{}
	}
	defer load.Reset(conn)
	handshake, known := load.AckTime(conn)
	if _, err := io.WriteString(conn, t.peer.info().firstBytes); err != nil || !known || load.Sleep(ctx, t.idle.p50+10*time.Millisecond) != nil {
		return timing{}
	}
	ack, known := load.AckTime(conn)
	return timing{handshake, ack, known}
}

// detect says what is wrong with the arms, if anything.
func (t *tester) detect(ctx context.Context) string {
	var both sync.WaitGroup
	var ordinary, reserved timing
	both.Go(func() { ordinary = t.timeArm(ctx, headgate) })
	both.Go(func() { reserved = t.timeArm(ctx, passthrough) })
	both.Wait()
	switch {
	case ctx.Err() != nil:
	case !ordinary.known || !reserved.known:
		return "Whether headgate is in the path is unknown: the connections that would tell could not be timed."
	case reserved.isSplit(t.idle):
		return fmt.Sprintf("Connections from the reserved ports %s are split too, so neither arm is passthrough. "+
			"The daemon's --reserved-ports may differ, a NAT before the gateway (as for a virtual machine) may change the ports, "+
			"or another proxy may be in the path.", t.reserved)
	case !ordinary.isSplit(t.idle):
		return noHeadgate
	}
	return ""
}
