package serve

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"go.uber.org/zap"

	"headgate/bench/internal/protocol"
	"headgate/bench/internal/stream"
)

const (
	// mostStrangers is how many connections may have yet to show the token. The oldest
	// makes way for a new one, so idle connections cannot lock a client out.
	mostStrangers = 256
	// strangerPatience is long enough for a hello to cross a full buffer twice.
	strangerPatience = 10 * time.Second
	// warningPeriod keeps a flood of wrong tokens from flooding the log.
	warningPeriod = time.Minute
	day           = 24 * time.Hour
)

type server struct {
	listener *net.TCPListener
	token    protocol.Key
	caps     caps
	patience time.Duration // with a stranger
	log      *zap.Logger
	workers  sync.WaitGroup
	today    *stream.Allowance

	mu        sync.Mutex
	dayBegan  time.Time
	strangers []stream.Conn // oldest first
	sessions  map[uint32]*session
	echoes    map[netip.AddrPort]*echo
	forgeries int
	warnedAt  time.Time
}

func listen(ctx context.Context, address, controller string, token protocol.Key, limits caps, log *zap.Logger) (*server, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error { return stream.PreferController(raw, controller) }}
	config.SetMultipathTCP(false)
	listener, err := config.Listen(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	// UDP is opened for each session, but a port that is taken is better known now.
	udp, err := net.ListenPacket("udp", listener.Addr().String())
	if err != nil {
		listener.Close()
		return nil, err
	}
	udp.Close()
	return &server{
		listener: listener.(*net.TCPListener), token: token, caps: limits, patience: strangerPatience, log: log,
		today: stream.NewAllowance(limits.bytes, nil), dayBegan: time.Now(),
		sessions: map[uint32]*session{}, echoes: map[netip.AddrPort]*echo{},
	}, nil
}

// serve returns when ctx has ended and every socket is closed.
func (s *server) serve(ctx context.Context) {
	defer s.workers.Wait()
	context.AfterFunc(ctx, func() { s.listener.Close() })
	s.log.Info("ready", zap.Stringer("address", s.listener.Addr()))
	for {
		conn, err := s.listener.AcceptTCP()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			time.Sleep(100 * time.Millisecond) // out of descriptors, until a stranger's time is up
		default:
			s.addStranger(conn)
			s.workers.Go(func() { s.handle(ctx, conn) })
		}
	}
}

func (s *server) handle(ctx context.Context, conn stream.Conn) {
	defer conn.Close()
	defer s.dropStranger(conn)
	defer context.AfterFunc(ctx, func() { stream.Reset(conn) })()
	var hello protocol.Hello
	err := conn.SetDeadline(time.Now().Add(s.patience))
	if err == nil {
		_, err = io.ReadFull(conn, hello[:])
	}
	switch tcp, isTCP := conn.(*net.TCPConn); {
	case err != nil:
	case hello.Session() == 0 && isTCP:
		err = s.host(tcp, &hello)
	default:
		err = s.carry(conn, &hello)
	}
	if errors.Is(err, protocol.ErrForged) {
		s.noteForgery(conn.RemoteAddr())
	}
}

// carry runs one flow of a session.
func (s *server) carry(conn stream.Conn, hello *protocol.Hello) error {
	session := s.session(hello.Session())
	if session == nil {
		return protocol.ErrForged
	}
	flow, err := hello.Flow(&session.channel.Key)
	if err != nil {
		return err
	}
	if run := session.run.Load(); run != nil && run.claim(flow, conn) {
		s.dropStranger(conn)
		run.carry(flow, conn)
	}
	return nil
}

func (s *server) session(number uint32) *session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sessions[number]
}

func (s *server) addStranger(conn stream.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.strangers) == mostStrangers {
		stream.Reset(s.strangers[0])
		s.strangers = s.strangers[1:]
	}
	s.strangers = append(s.strangers, conn)
}

func (s *server) dropStranger(conn stream.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.strangers = slices.DeleteFunc(s.strangers, func(c stream.Conn) bool { return c == conn })
}

func (s *server) noteForgery(from net.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.forgeries++; time.Since(s.warnedAt) >= warningPeriod {
		s.warnedAt = time.Now()
		s.log.Warn("ignored a connection without the token", zap.Stringer("from", from), zap.Int("so_far", s.forgeries))
	}
}
