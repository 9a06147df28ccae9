package load

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
	"headgate/bench/netns"
)

// udpPair is a client's and a server's socket.
type udpPair struct{ client, server *net.UDPConn }

func (r *run) openUDP(e ends, port uint16) (p udpPair, err error) {
	network := "udp4"
	if e.server.Is6() {
		network = "udp6"
	}
	listen := func(in *netns.Namespace, address netip.AddrPort, conn **net.UDPConn) error {
		return in.Do(func() (err error) {
			if *conn, err = net.ListenUDP(network, net.UDPAddrFromAddrPort(address)); err != nil {
				return err
			}
			return (*conn).SetReadBuffer(4 << 20)
		})
	}
	err = errors.Join(
		listen(e.near, netip.AddrPortFrom(e.client, 0), &p.client),
		listen(r.lab.Server, netip.AddrPortFrom(e.server, port), &p.server))
	if err != nil {
		p.close()
	}
	return p, err
}

func (p udpPair) close() {
	for _, conn := range []*net.UDPConn{p.client, p.server} {
		if conn != nil {
			conn.Close()
		}
	}
}

func (r *run) udp(ctx context.Context, s source) error {
	pair, err := r.openUDP(s.ends, 0)
	if err != nil {
		return err
	}
	ends, ctx := errgroup.WithContext(ctx)
	defer pair.close()
	defer context.AfterFunc(ctx, pair.close)()
	flow := r.newFlow(s)
	sender, receiver := pair.client, pair.server
	if s.Direction == link.Down {
		sender, receiver = receiver, sender
		ends.Go(func() error { return r.holdNATOpen(ctx, pair) })
	}
	ends.Go(func() (err error) {
		to := pair.server.LocalAddr()
		if s.Direction == link.Down {
			if _, to, err = sender.ReadFrom(make([]byte, 1)); err != nil {
				return err
			}
		}
		return r.sendSteadily(ctx, sender, to, s.Rate, flow)
	})
	ends.Go(func() error {
		for buffer := make([]byte, scenario.DatagramSize); ; {
			n, err := receiver.Read(buffer)
			if err != nil {
				return err
			}
			flow.Received.Add(r.now(), n)
			number := int(binary.BigEndian.Uint32(buffer))
			flow.Datagrams = append(flow.Datagrams, make([]bool, max(0, number+1-len(flow.Datagrams)))...)
			flow.Datagrams[number] = true
		}
	})
	return ends.Wait()
}

func (r *run) holdNATOpen(ctx context.Context, pair udpPair) error {
	for {
		if _, err := pair.client.WriteTo(zeros[:1], pair.server.LocalAddr()); err != nil || !r.sleepUntil(ctx, r.now()+time.Second) {
			return err
		}
	}
}

func (r *run) sendSteadily(ctx context.Context, conn *net.UDPConn, to net.Addr, rate float64, flow *measure.FlowLog) error {
	payload := make([]byte, scenario.DatagramSize-scenario.UDPHeaders)
	gap := time.Duration(scenario.DatagramSize * 8 / rate * float64(time.Second))
	for at := r.now(); r.sleepUntil(ctx, at); at += gap {
		binary.BigEndian.PutUint32(payload, uint32(len(flow.Sent)))
		flow.Sent.Add(r.now(), len(payload))
		if _, err := conn.WriteTo(payload, to); err != nil {
			return err
		}
	}
	return nil
}

const quicPort = 443

func (r *run) quic(ctx context.Context, s source) error {
	pair, err := r.openUDP(s.ends, quicPort+uint16(r.c.QUICsBefore(s.index)))
	if err != nil {
		return err
	}
	defer pair.close()
	listener, err := ListenQUIC(pair.server)
	if err != nil {
		return err
	}
	defer listener.Close()
	ends, ctx := errgroup.WithContext(ctx)
	flow := r.newFlow(s)
	clientJob, serverJob := bySide(s.Direction, sendQUIC, func(conn Conn) error { return r.receive(conn, flow, endless) })
	play := func(conn Conn, job func(Conn) error) error {
		defer Reset(conn)
		defer context.AfterFunc(ctx, func() { Reset(conn) })()
		return job(conn)
	}
	ends.Go(func() error {
		await, err := listener.Accept(ctx)
		if err != nil {
			return err
		}
		conn, err := await(ctx)
		if err != nil {
			return err
		}
		return play(conn, serverJob)
	})
	ends.Go(func() error {
		conn, err := DialQUIC(ctx, pair.client, pair.server.LocalAddr())
		if err != nil {
			return err
		}
		_, _ = conn.Write(zeros[:1]) // the job meets the same failure
		return play(conn, clientJob)
	})
	return ends.Wait()
}

func sendQUIC(conn Conn) (err error) {
	for err == nil {
		_, err = conn.Write(zeros[:])
	}
	return err
}
