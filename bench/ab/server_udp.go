package ab

import (
	"context"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
)

const (
	// A session gets at most one echo for each probeGap, and probeBurst's worth at once:
	// a buffer that has been stalled for seconds lets its probes go together.
	probeGap   = 10 * time.Millisecond
	probeBurst = 3 * time.Second
	// reordering is how many later probes may overtake one.
	reordering = 64
)

// echo is the UDP socket of one local address, open while a session uses it. A socket
// for all addresses could answer from the wrong one, which the client's NAT would drop.
type echo struct {
	conn     *net.UDPConn
	stopQUIC context.CancelFunc
	sessions int
}

// openEcho and closeEcho need the server's lock.
func (s *server) openEcho(local netip.AddrPort) error {
	if s.echoes[local] == nil {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
		if err != nil {
			return err
		}
		ctx, stop := context.WithCancel(context.Background())
		quic := &quicSocket{PacketConn: conn, arrivals: make(chan datagram, quicBacklog), ended: make(chan struct{})}
		s.echoes[local] = &echo{conn: conn, stopQUIC: stop}
		s.workers.Go(func() { s.serveQUIC(ctx, quic) })
		s.workers.Go(func() {
			load.ReadDatagrams(conn, link.MTU, func(datagram []byte, from netip.AddrPort, arrived time.Duration) {
				if reply := s.echoOf(datagram, from.Addr(), arrived); reply != nil {
					_, _ = conn.WriteToUDPAddrPort(reply, from) // the client counts it as lost
				} else if s.wantsQUIC(from.Addr()) {
					quic.offer(datagram, from)
				}
			})
		})
	}
	s.echoes[local].sessions++
	return nil
}

func (s *server) closeEcho(local netip.AddrPort) {
	e := s.echoes[local]
	if e.sessions--; e.sessions == 0 {
		// Close waits for a read in progress, but not for the reader, which may want the lock.
		e.stopQUIC()
		e.conn.Close()
		delete(s.echoes, local)
	}
}

// echoOf is the one place that decides whether a datagram is answered. The session's
// address has completed a TCP handshake, so a forged source gets nothing.
func (s *server) echoOf(datagram []byte, from netip.Addr, arrived time.Duration) []byte {
	c := s.session(ProbeSession(datagram))
	if c == nil || from.Unmap() != c.client {
		return nil
	}
	probe, genuine := ReadProbe(&c.channel.Key, datagram)
	if !genuine || !c.probes.admits(probe.Number, arrived) {
		return nil
	}
	probe.Reached, probe.Held = arrived, load.Now()-arrived
	return probe.Echo(&c.channel.Key)
}

// probeLimiter lets each probe through once, at a bounded rate.
type probeLimiter struct {
	mu      sync.Mutex
	highest uint32
	seen    uint64        // bit n is for the number highest - n
	booked  time.Duration // when the echoes so far will have had their gaps
}

func (g *probeLimiter) admits(number uint32, now time.Duration) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if number > g.highest {
		g.seen, g.highest = g.seen<<(number-g.highest), number
	}
	age := g.highest - number
	if age >= reordering || g.seen&(1<<age) != 0 {
		return false
	}
	g.seen |= 1 << age
	if g.booked >= now+probeBurst {
		return false
	}
	g.booked = max(g.booked, now) + probeGap
	return true
}

// quicBacklog is how many datagrams may wait for the QUIC library.
const quicBacklog = 2048

type datagram struct {
	bytes []byte
	from  netip.AddrPort
}

// quicSocket shares the echo's socket. It reads only what a session's address has sent, so
// that no other address gets an answer.
type quicSocket struct {
	net.PacketConn
	arrivals chan datagram
	// quic-go sets a deadline only to end its reading.
	ended chan struct{}
	end   sync.Once
}

func (q *quicSocket) offer(bytes []byte, from netip.AddrPort) {
	select {
	case q.arrivals <- datagram{slices.Clone(bytes), from}:
	default:
	}
}

func (q *quicSocket) ReadFrom(buffer []byte) (int, net.Addr, error) {
	select {
	case d := <-q.arrivals:
		return copy(buffer, d.bytes), net.UDPAddrFromAddrPort(d.from), nil
	case <-q.ended:
		return 0, nil, os.ErrClosed
	}
}

func (q *quicSocket) SetReadDeadline(time.Time) error {
	q.end.Do(func() { close(q.ended) })
	return nil
}

// serveQUIC carries flows until ctx ends.
func (s *server) serveQUIC(ctx context.Context, socket *quicSocket) {
	listener, err := load.ListenQUIC(socket)
	if err != nil {
		return // the client's handshake then fails
	}
	defer listener.Close()
	for {
		await, err := listener.Accept(ctx)
		if err != nil {
			return
		}
		s.workers.Go(func() {
			waiting, cancel := context.WithTimeout(ctx, s.helloTimeout)
			defer cancel()
			if conn, err := await(waiting); err == nil {
				s.addPending(conn)
				s.handle(ctx, conn)
			}
		})
	}
}

// wantsQUIC says whether a session of an address has asked for it.
func (s *server) wantsQUIC(from netip.Addr) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.sessions {
		if run := c.run.Load(); c.client == from.Unmap() && run != nil && run.QUIC {
			return true
		}
	}
	return false
}
