package ab

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/internal/units"
)

// session is one client's stay. It lasts as long as its first connection.
type session struct {
	number  uint32
	channel *Channel
	client  netip.Addr
	local   netip.AddrPort // where the client reached us
	bytes   *load.Allowance
	run     atomic.Pointer[serverRun]
	lastRun uint32
	probes  probeLimiter
}

func plainAddress(address net.Addr) netip.AddrPort {
	a := address.(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}

// serveSession runs a session to its end.
func (s *server) serveSession(conn *net.TCPConn, hello *Hello) error {
	channel, err := hello.Answer(conn, &s.token)
	if err != nil {
		return err
	}
	request, err := channel.Request()
	if err != nil {
		return err
	}
	c := &session{
		channel: channel, client: plainAddress(conn.RemoteAddr()).Addr(), local: plainAddress(conn.LocalAddr()),
		bytes: load.NewAllowance(s.caps.bytes, s.today),
	}
	log := s.log.With(zap.Stringer("client", c.client))
	welcome, refusal := s.admit(c, request.Version)
	if refusal != nil {
		log.Warn("refused", zap.Error(refusal))
		return channel.Reply(Reply{Refusal: refusal.Error()})
	}
	s.dropPending(conn)
	began := time.Now()
	log.Info("session began")
	defer func() {
		c.endRun()
		s.endSession(c)
		log.Info("session ended", zap.Duration("after", time.Since(began).Round(time.Second)), zap.Int64("bytes", c.bytes.Used()))
	}()
	if err := conn.SetDeadline(began.Add(s.caps.time)); err != nil {
		return err
	}
	welcome.Controller = load.Controller(conn)
	for reply := (Reply{Welcome: welcome}); ; reply = c.answer(request) {
		if err := channel.Reply(reply); err != nil || reply.Refusal != "" {
			return err
		}
		if request, err = channel.Request(); err != nil {
			return err
		}
	}
}

// admit is the one place that decides whether a client with the token is served.
func (s *server) admit(c *session, version int) (Welcome, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.dayBegan) >= day {
		s.dayBegan = time.Now()
		s.today.Renew()
	}
	left := s.caps.bytes - s.today.Used()
	switch {
	case version != Version:
		return Welcome{}, fmt.Errorf("it speaks version %d of the protocol, not %d: use the same release at both ends", Version, version)
	case len(s.sessions) >= s.caps.clients:
		return Welcome{}, errors.New("it has all the clients that it may: try again later, or raise its --max-clients")
	case left < load.LargestChunk:
		return Welcome{}, fmt.Errorf("it has moved the %s that it may in a day: wait %v, or raise its --max-bytes",
			units.FormatSize(s.caps.bytes), time.Until(s.dayBegan.Add(day)).Round(time.Minute))
	}
	if err := s.openEcho(c.local); err != nil {
		return Welcome{}, err
	}
	for c.number == 0 || s.sessions[c.number] != nil {
		c.number = rand.Uint32()
	}
	s.sessions[c.number] = c
	return Welcome{Session: c.number, Time: s.caps.time, Bytes: left, HasQUIC: true}, nil
}

func (s *server) endSession(c *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sessions, c.number)
	s.closeEcho(c.local)
}

func (c *session) answer(request Request) Reply {
	outcome := c.endRun()
	if request.Run == nil {
		return Reply{Outcome: outcome}
	}
	if err := request.Run.Check(); err != nil {
		return Reply{Refusal: err.Error()}
	}
	// A number that came again would let the hellos of its flows be used again.
	if request.Run.Number <= c.lastRun {
		return Reply{Refusal: "runs must be numbered in order"}
	}
	c.lastRun = request.Run.Number
	c.run.Store(newServerRun(*request.Run, c.bytes))
	return Reply{}
}

func (c *session) endRun() Outcome {
	if r := c.run.Swap(nil); r != nil {
		return r.end()
	}
	return Outcome{}
}

// serverRun is the server's side of some transfers. Arrays are by link.Direction.
type serverRun struct {
	RunSpec
	bytes [2]*load.Allowance
	up    *load.Meter
	flows sync.WaitGroup

	mu    sync.Mutex
	conns [2][]load.Conn // a place for each flow, and none once the run has ended
}

func newServerRun(asked RunSpec, within *load.Allowance) *serverRun {
	r := &serverRun{RunSpec: asked, up: load.NewMeter(asked.Flows[link.Up], asked.Settle, asked.Duration)}
	for _, way := range link.Directions {
		r.bytes[way], r.conns[way] = load.NewAllowance(asked.Bytes[way], within), make([]load.Conn, asked.Flows[way])
	}
	return r
}

// claim gives each of the run's flows to one connection only, which must then be carried.
func (r *serverRun) claim(flow Flow, conn load.Conn) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	places := r.conns[flow.Direction]
	if flow.Run != r.Number || flow.Index >= len(places) || places[flow.Index] != nil {
		return false
	}
	places[flow.Index] = conn
	r.flows.Add(1)
	return true
}

// carry stops by its own clock, because a word from the client would wait in the link's buffer.
func (r *serverRun) carry(flow Flow, conn load.Conn) {
	defer r.flows.Done()
	defer load.Reset(conn)
	if conn.SetDeadline(load.Deadline(min(flow.Zero, load.Now())+r.Duration)) != nil {
		return
	}
	// A flow always ends in an error, and the client can tell whether that came early.
	if way := flow.Direction; way == link.Down {
		_ = load.Send(conn, r.Chunk[way], flow.Zero, r.bytes[way])
	} else if _, err := io.CopyN(io.Discard, conn, int64(UploadPadding)); err == nil {
		_ = load.Receive(conn, r.Chunk[way], flow.Zero, r.up, flow.Index, r.bytes[way])
	}
}

func (r *serverRun) end() Outcome {
	r.mu.Lock()
	conns := slices.Concat(r.conns[:]...)
	clear(r.conns[:])
	r.mu.Unlock()
	for _, conn := range conns {
		if conn != nil {
			load.Reset(conn)
		}
	}
	r.flows.Wait()
	down, up := r.bytes[link.Down], r.bytes[link.Up]
	return Outcome{Sent: down.Used(), Exhausted: down.Exhausted() || up.Exhausted(), Up: r.up.Reading()}
}
