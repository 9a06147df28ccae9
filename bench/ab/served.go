package ab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/internal/input"
)

// served is a session with `headgate serve`.
type served struct {
	about   peerInfo
	dialer  *dialer
	log     *probeLog
	control *net.TCPConn
	channel *Channel
	session uint32
	udp     *net.UDPConn
	reader  sync.WaitGroup
	runs    uint32
	useQUIC bool
}

func openServed(ctx context.Context, s settings, d *dialer, log *probeLog) (*served, error) {
	address, err := WithPort(s.Target)
	if err != nil {
		return nil, fmt.Errorf("%w, or give a file's whole address, from http:// or https:// on", err)
	}
	key, _, err := s.Key()
	if err != nil {
		return nil, err
	}
	p := &served{dialer: d, log: log, useQUIC: s.QUIC}
	if p.control, err = d.dialFrom(ctx, 0, address); err != nil {
		return nil, fmt.Errorf("%w: check that `headgate serve` runs there, and that its firewall lets the port in", err)
	}
	if err := p.open(ctx, &key, s.Target); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *served) open(ctx context.Context, token *Key, name string) (err error) {
	if err := p.withTimeout(ctx, func() (err error) {
		p.channel, err = Greet(p.control, token)
		return err
	}); err != nil {
		return fmt.Errorf("%s did not answer (%w): check that it is `headgate serve`, and that both have the same token", name, err)
	}
	reply, err := p.ask(ctx, Request{Version: Version})
	if err != nil {
		return err
	}
	if p.useQUIC && !reply.Welcome.HasQUIC {
		return fmt.Errorf("%s has no QUIC: use the same release at both ends, or drop --quic", name)
	}
	address := plainAddress(p.control.RemoteAddr())
	p.session = reply.Welcome.Session
	p.about = peerInfo{
		name: name, address: address, firstBytes: Magic,
		time: min(reply.Welcome.Time, forever), bytes: min(reply.Welcome.Bytes, unlimited),
		controllers: [2]string{link.Down: printable(reply.Welcome.Controller), link.Up: load.Controller(p.control)},
		probeBytes:  ProbeSize + 8 + 40, probeGap: 20 * time.Millisecond,
		probeHint: fmt.Sprintf("let UDP reach port %d there, as TCP does", address.Port()),
	}
	if p.useQUIC {
		p.about.controllers = [2]string{"quic-go", "quic-go"}
	}
	// The server echoes only to the session's address, and a machine may have several.
	local := p.control.LocalAddr().(*net.TCPAddr)
	if p.udp, err = net.DialUDP("udp", &net.UDPAddr{IP: local.IP, Zone: local.Zone}, net.UDPAddrFromAddrPort(address)); err != nil {
		return err
	}
	p.reader.Go(func() {
		load.ReadDatagrams(p.udp, ProbeSize, func(datagram []byte, _ netip.AddrPort, arrived time.Duration) {
			if echo, genuine := ReadEcho(&p.channel.Key, datagram); genuine {
				p.log.answer(int(echo.Number), arrived-echo.Held, echo.Reached)
			}
		})
	})
	return nil
}

// printable keeps a peer's words short, and from steering the terminal.
func printable(text string) string { return input.Printable(text[:min(len(text), 300)]) }

func (p *served) withTimeout(ctx context.Context, talk func() error) error {
	if err := p.control.SetDeadline(time.Now().Add(replyTimeout)); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { p.control.Close() })()
	return talk()
}

func (p *served) ask(ctx context.Context, request Request) (reply Reply, err error) {
	if err := p.withTimeout(ctx, func() (err error) {
		reply, err = p.channel.Ask(request)
		return err
	}); err != nil {
		return reply, fmt.Errorf("lost the server (%w): see its log", err)
	}
	if reply.Refusal != "" {
		return reply, errors.New("the server refuses: " + printable(reply.Refusal))
	}
	return reply, nil
}

func (p *served) info() peerInfo { return p.about }

func (p *served) probe(_ context.Context, number int) {
	datagram := Probe{Session: p.session, Number: uint32(number)}.Ask(&p.channel.Key)
	p.log.send(number)
	_, _ = p.udp.Write(datagram) // it counts as lost
}

func (p *served) dial(ctx context.Context, a arm) (load.Conn, error) {
	if !p.useQUIC {
		return p.dialer.dial(ctx, a, p.about.address)
	}
	local := p.udp.LocalAddr().(*net.UDPAddr)
	socket, err := p.dialer.listenUDP(a, *local)
	if err != nil {
		return nil, err
	}
	return load.DialQUIC(ctx, socket, net.UDPAddrFromAddrPort(p.about.address))
}

func (p *served) transfer(ctx context.Context, a arm, run RunSpec) (o outcome, err error) {
	p.runs++
	run.Number, run.QUIC = p.runs, p.useQUIC
	if _, err := p.ask(ctx, Request{Run: &run}); err != nil {
		return o, err
	}
	down, up := load.NewMeter(run.Flows[link.Down], run.Settle, run.Duration), load.NewAllowance(run.Bytes[link.Up], nil)
	offset := p.log.clockOffset()
	o.zero = load.Now()
	failures := eachFlow(ctx, run, o.zero, func(ctx context.Context, way link.Direction, index int) error {
		conn, err := p.dial(ctx, a)
		if err != nil {
			return err
		}
		defer load.Reset(conn)
		defer context.AfterFunc(ctx, func() { load.Reset(conn) })()
		hello := FlowHello(&p.channel.Key, p.session, Flow{Run: run.Number, Direction: way, Index: index, Zero: o.zero + offset})
		first := hello[:]
		if way == link.Up {
			first = append(first, make([]byte, UploadPadding)...)
		}
		if _, err := conn.Write(first); err != nil {
			return err
		}
		if way == link.Up {
			return load.Send(conn, run.Chunk[way], o.zero, up)
		}
		return load.Receive(conn, run.Chunk[way], o.zero, down, index, load.NewAllowance(run.Bytes[way], nil))
	})
	reply, err := p.ask(ctx, Request{})
	o.readings = [2]load.Reading{link.Down: down.Reading(), link.Up: reply.Outcome.Up}
	o.payload = max(reply.Outcome.Sent, o.readings[link.Down].Bytes(0, steps(run.Duration))) + up.Used()
	if o.exhausted = reply.Outcome.Exhausted || up.Exhausted(); !o.exhausted {
		o.failures = failures
	}
	return o, err
}

func (p *served) close() {
	load.Reset(p.control)
	if p.udp != nil {
		p.udp.Close()
	}
	p.reader.Wait()
}
