package proxy

import (
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/sock"
)

// The kernel answers a peer's keepalive by itself, so it never crosses the split.
// A probe shows as a segment that brought nothing new, and one is then sent on the
// other leg. That holds a NAT open, and finds a dead peer, about as the end's own
// probes would have.
const (
	// defaultKeepalive is RFC 1122's. The system's may be far shorter: OpenWrt's
	// two minutes would wake phones and reset laptops that sleep.
	defaultKeepalive = 2 * time.Hour
	// mostProbeSeconds is the largest value that the socket options take.
	mostProbeSeconds = 32767
	// jiffy is the coarsest tick in which the kernel gives ages.
	jiffy = 10 * time.Millisecond
)

// peer is one end of a connection, as its leg's socket shows it.
type peer struct {
	fd   int
	info sock.Info
	// activeAt is when the peer last sent data or a probe, and period the silence
	// before its last probe.
	activeAt time.Time
	period   time.Duration
	// probedAt is when we probed it, and zero once it has answered.
	probedAt time.Time
	// usualIdle and usualInterval apply while no probe is being passed on, in seconds.
	usualIdle, usualInterval int
}

func idleSeconds(keepalive time.Duration) int {
	return min(max(int(keepalive/time.Second), 1), mostProbeSeconds)
}

func newPeer(fd int, keepalive time.Duration, now time.Time) peer {
	idle := idleSeconds(keepalive)
	// A dead socket is the relay's to report.
	_ = sock.Set(fd, unix.SOL_TCP, unix.TCP_KEEPIDLE, idle)
	_ = sock.Set(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1)
	info, _ := sock.ReadInfo(fd)
	return peer{fd: fd, info: info, activeAt: now, usualIdle: idle}
}

// readActivity takes in what has arrived since the poll before.
func (p *peer) readActivity(before, now time.Time) (arrived, probed bool) {
	info, err := sock.ReadInfo(p.fd)
	if err != nil {
		return false, false
	}
	old := p.info
	p.info = info
	segments, acknowledged := info.SegmentsIn-old.SegmentsIn, info.SinceAck <= now.Sub(before)+jiffy
	switch {
	case segments == 0:
		return false, false
	case info.Received != old.Received || info.Acked != old.Acked:
		p.activeAt, p.period = now, 0
	// Linux probes with an empty segment outside the window, Windows with an old byte.
	case !acknowledged || info.DataSegmentsIn != old.DataSegmentsIn || !p.probedAt.IsZero() && segments > 1:
		p.activeAt, p.period, probed = now, now.Sub(p.activeAt), true
	}
	if acknowledged {
		p.stopProbing()
	}
	return true, probed
}

func (p *peer) stopProbing() {
	if !p.probedAt.IsZero() {
		p.probedAt = time.Time{}
		p.setKeepalive(p.usualIdle, p.usualInterval)
	}
}

// startProbing probes even if an earlier probe is unanswered. The kernel gives up after
// a number of those, so it is allowed as many more as the probing sends.
func (p *peer) startProbing(now time.Time) {
	const mostProbes = 127
	if allowed, err := sock.Get(p.fd, unix.SOL_TCP, unix.TCP_KEEPCNT); err == nil {
		_ = sock.Set(p.fd, unix.SOL_TCP, unix.TCP_KEEPCNT, min(allowed+int(probeDuration/probeSpacing)+2, mostProbes))
	}
	p.probedAt = time.Time{}
	p.sendProbe(probeSpacing, now)
}

// sendProbe sends a probe now. Until it is answered, it is repeated at the given
// period, or the system's if that is shorter.
func (p *peer) sendProbe(period time.Duration, now time.Time) {
	if !p.probedAt.IsZero() {
		return
	}
	if p.usualInterval == 0 {
		p.usualInterval, _ = unix.GetsockoptInt(p.fd, unix.SOL_TCP, unix.TCP_KEEPINTVL)
	}
	p.probedAt = now
	silence := min(p.info.SinceAck, p.info.SinceData)
	p.setKeepalive(int(silence/time.Second), min(int(period.Round(time.Second)/time.Second), p.usualInterval))
}

func (p *peer) setKeepalive(idle, interval int) {
	_ = sock.Set(p.fd, unix.SOL_TCP, unix.TCP_KEEPINTVL, min(max(interval, 1), mostProbeSeconds))
	_ = sock.Set(p.fd, unix.SOL_TCP, unix.TCP_KEEPIDLE, min(max(idle, 1), mostProbeSeconds))
}

// pollIn is how soon to poll again. It keeps a probe that is passed on within
// an eighth of its period, and an answered one from being repeated.
func (p *peer) pollIn(now time.Time) time.Duration {
	if !p.probedAt.IsZero() {
		return now.Sub(p.probedAt) / 2
	}
	return max(max(p.period, now.Sub(p.activeAt))/8, soonestPoll)
}

// usualProbeInterval is the system's, in seconds.
var usualProbeInterval = sync.OnceValue(func() int { return int(sysctl("net/ipv4/tcp_keepalive_intvl", 0)) })
