package serve

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"headgate/bench/internal/protocol"
	"headgate/bench/internal/stream"
	"headgate/internal/units"
)

// session is one client's stay. It lasts as long as its first connection.
type session struct {
	number  uint32
	channel *protocol.Channel
	client  netip.Addr
	local   netip.AddrPort // where the client reached us
	bytes   *stream.Allowance
	run     atomic.Pointer[run]
	lastRun uint32
	probes  probeGate
}

func plainAddress(address net.Addr) netip.AddrPort {
	a := address.(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}

// host runs a session to its end.
func (s *server) host(conn *net.TCPConn, hello *protocol.Hello) error {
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
		bytes: stream.NewAllowance(s.caps.bytes, s.today),
	}
	log := s.log.With(zap.Stringer("client", c.client))
	welcome, refusal := s.admit(c, request.Version)
	if refusal != nil {
		log.Warn("refused", zap.Error(refusal))
		return channel.Reply(protocol.Reply{Refusal: refusal.Error()})
	}
	s.dropStranger(conn)
	began := time.Now()
	log.Info("session began")
	defer func() {
		c.endRun()
		s.dismiss(c)
		log.Info("session ended", zap.Duration("after", time.Since(began).Round(time.Second)), zap.Int64("bytes", c.bytes.Used()))
	}()
	if err := conn.SetDeadline(began.Add(s.caps.time)); err != nil {
		return err
	}
	welcome.Controller = stream.Controller(conn)
	for reply := (protocol.Reply{Welcome: welcome}); ; reply = c.answer(request) {
		if err := channel.Reply(reply); err != nil || reply.Refusal != "" {
			return err
		}
		if request, err = channel.Request(); err != nil {
			return err
		}
	}
}

// admit is the one place that decides whether a client with the token is served.
func (s *server) admit(c *session, version int) (protocol.Welcome, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.dayBegan) >= day {
		s.dayBegan = time.Now()
		s.today.Renew()
	}
	left := s.caps.bytes - s.today.Used()
	switch {
	case version != protocol.Version:
		return protocol.Welcome{}, fmt.Errorf("it speaks version %d of the protocol, not %d: use the same release at both ends", protocol.Version, version)
	case len(s.sessions) >= s.caps.clients:
		return protocol.Welcome{}, errors.New("it has all the clients that it may: try again later, or raise its --max-clients")
	case left < stream.LargestChunk:
		return protocol.Welcome{}, fmt.Errorf("it has moved the %s that it may in a day: wait %v, or raise its --max-bytes",
			units.FormatSize(s.caps.bytes), time.Until(s.dayBegan.Add(day)).Round(time.Minute))
	}
	if err := s.openEcho(c.local); err != nil {
		return protocol.Welcome{}, err
	}
	for c.number == 0 || s.sessions[c.number] != nil {
		c.number = rand.Uint32()
	}
	s.sessions[c.number] = c
	return protocol.Welcome{Session: c.number, Time: s.caps.time, Bytes: left, HasQUIC: true}, nil
}

func (s *server) dismiss(c *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sessions, c.number)
	s.closeEcho(c.local)
}

func (c *session) answer(request protocol.Request) protocol.Reply {
	outcome := c.endRun()
	if request.Run == nil {
		return protocol.Reply{Outcome: outcome}
	}
	if err := request.Run.Check(); err != nil {
		return protocol.Reply{Refusal: err.Error()}
	}
	// A number that came again would let the hellos of its flows be used again.
	if request.Run.Number <= c.lastRun {
		return protocol.Reply{Refusal: "runs must be numbered in order"}
	}
	c.lastRun = request.Run.Number
	c.run.Store(newRun(*request.Run, c.bytes))
	return protocol.Reply{}
}

func (c *session) endRun() protocol.Outcome {
	if r := c.run.Swap(nil); r != nil {
		return r.end()
	}
	return protocol.Outcome{}
}
