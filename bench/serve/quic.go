package serve

import (
	"context"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"headgate/bench/internal/stream"
)

// quicBacklog is how many datagrams may wait for the QUIC library.
const quicBacklog = 2048

type datagram struct {
	bytes []byte
	from  netip.AddrPort
}

// quicSocket shares the echo's socket. It reads only what a session's address has sent, so
// that a stranger gets no answer.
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
	listener, err := stream.ListenQUIC(socket)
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
			patient, cancel := context.WithTimeout(ctx, s.patience)
			defer cancel()
			if conn, err := await(patient); err == nil {
				s.addStranger(conn)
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
