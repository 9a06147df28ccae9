package ab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"go.uber.org/zap"

	"headgate/bench/internal/load"
	"headgate/internal/status"
	"headgate/internal/units"
)

// ServeOptions is the command line of `headgate serve`, tagged for kong.
type ServeOptions struct {
	Listen string `default:":9809" placeholder:"ADDR" help:"The address and port to listen on, for TCP and UDP (default: ${default})."`

	Token `embed:""`

	MaxClients int    `default:"4" placeholder:"N" help:"The most clients at once (default: ${default})."`
	MaxTime    string `default:"30min" placeholder:"TIME" help:"The longest that a client may stay (default: ${default})."`
	MaxBytes   string `default:"100GB" placeholder:"SIZE" help:"The most to send and receive in a day, over all clients (default: ${default})."`
	EndpointCC string `name:"endpoint-cc" default:"cubic" placeholder:"NAME" help:"The congestion controller, where Linux lets this user choose (default: ${default})."`
	LogFormat  string `enum:"text,json" default:"text" help:"The format of the log: text or json."`
}

// caps bound what clients with the token can use.
type caps struct {
	clients int
	time    time.Duration // of a session
	bytes   int64         // in a day
}

func (o ServeOptions) caps() (c caps, err error) {
	if c.clients = o.MaxClients; c.clients < 1 {
		return c, fmt.Errorf("--max-clients: %d would serve nobody: give 1 or more", c.clients)
	}
	if c.time, err = units.ParseDuration(o.MaxTime); err != nil {
		return c, fmt.Errorf("--max-time: %w", err)
	}
	if c.time == 0 {
		return c, fmt.Errorf("--max-time: nothing fits in %q: give a time such as 30min", o.MaxTime)
	}
	if c.bytes, err = units.ParseSize(o.MaxBytes); err != nil {
		return c, fmt.Errorf("--max-bytes: %w", err)
	}
	if c.bytes == 0 {
		return c, fmt.Errorf("--max-bytes: nothing fits in %q: give a size such as 100GB", o.MaxBytes)
	}
	return c, nil
}

// Serve is the far end of Run, until ctx ends.
//
// It is meant to face the internet. To a peer without the token it sends nothing
// at all. It echoes a datagram only to the address that holds the session, once,
// and at the size at which it came. It caps its clients, their time and their bytes.
func Serve(ctx context.Context, o ServeOptions) error {
	limits, err := o.caps()
	if err != nil {
		return err
	}
	if _, err := strconv.Atoi(o.Listen); err == nil {
		o.Listen = ":" + o.Listen
	}
	address, err := WithPort(o.Listen)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	key, weak, err := o.Key()
	if err != nil {
		return err
	}
	log := status.NewLog(os.Stderr, o.LogFormat == "json", false).Logger
	defer func() { _ = log.Sync() }() // nobody is left to tell
	if weak {
		log.Warn("the token is short enough to guess: on the internet, use 16 random characters or more")
	}
	s, err := listen(ctx, address, o.EndpointCC, key, limits, log)
	if err != nil {
		return fmt.Errorf("%w: choose another address or port with --listen", err)
	}
	s.serve(ctx)
	return nil
}

const (
	// mostPending is how many connections may have yet to show the token. The oldest
	// makes way for a new one, so idle connections cannot lock a client out.
	mostPending = 256
	// helloTimeout is long enough for a hello to cross a full buffer twice.
	helloTimeout = 10 * time.Second
	// warningPeriod keeps a flood of wrong tokens from flooding the log.
	warningPeriod = time.Minute
	day           = 24 * time.Hour
)

type server struct {
	listener     *net.TCPListener
	token        Key
	caps         caps
	helloTimeout time.Duration
	log          *zap.Logger
	workers      sync.WaitGroup
	today        *load.Allowance

	mu        sync.Mutex
	dayBegan  time.Time
	pending   []load.Conn // not yet authenticated, oldest first
	sessions  map[uint32]*session
	echoes    map[netip.AddrPort]*echo
	forgeries int
	warnedAt  time.Time
}

func listen(ctx context.Context, address, controller string, token Key, limits caps, log *zap.Logger) (*server, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error { return load.PreferController(raw, controller) }}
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
		listener: listener.(*net.TCPListener), token: token, caps: limits, helloTimeout: helloTimeout, log: log,
		today: load.NewAllowance(limits.bytes, nil), dayBegan: time.Now(),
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
			time.Sleep(100 * time.Millisecond) // out of descriptors, until a pending connection times out
		default:
			s.addPending(conn)
			s.workers.Go(func() { s.handle(ctx, conn) })
		}
	}
}

func (s *server) handle(ctx context.Context, conn load.Conn) {
	defer conn.Close()
	defer s.dropPending(conn)
	defer context.AfterFunc(ctx, func() { load.Reset(conn) })()
	var hello Hello
	err := conn.SetDeadline(time.Now().Add(s.helloTimeout))
	if err == nil {
		_, err = io.ReadFull(conn, hello[:])
	}
	switch tcp, isTCP := conn.(*net.TCPConn); {
	case err != nil:
	case hello.Session() == 0 && isTCP:
		err = s.serveSession(tcp, &hello)
	default:
		err = s.carry(conn, &hello)
	}
	if errors.Is(err, ErrForged) {
		s.noteForgery(conn.RemoteAddr())
	}
}

// carry runs one flow of a session.
func (s *server) carry(conn load.Conn, hello *Hello) error {
	session := s.session(hello.Session())
	if session == nil {
		return ErrForged
	}
	flow, err := hello.Flow(&session.channel.Key)
	if err != nil {
		return err
	}
	if run := session.run.Load(); run != nil && run.claim(flow, conn) {
		s.dropPending(conn)
		run.carry(flow, conn)
	}
	return nil
}

func (s *server) session(number uint32) *session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sessions[number]
}

func (s *server) addPending(conn load.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pending) == mostPending {
		load.Reset(s.pending[0])
		s.pending = s.pending[1:]
	}
	s.pending = append(s.pending, conn)
}

func (s *server) dropPending(conn load.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending = slices.DeleteFunc(s.pending, func(c load.Conn) bool { return c == conn })
}

func (s *server) noteForgery(from net.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.forgeries++; time.Since(s.warnedAt) >= warningPeriod {
		s.warnedAt = time.Now()
		s.log.Warn("ignored a connection without the token", zap.Stringer("from", from), zap.Int("so_far", s.forgeries))
	}
}
