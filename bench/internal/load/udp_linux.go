package load

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/link"
)

const (
	udpHeaders   = 20 + 8
	datagramSize = 1200 // in IP bytes, as a video call's
)

// udpPair is a client's and a server's socket.
type udpPair struct{ client, server *net.UDPConn }

func (r *run) openUDP(e ends, port uint16) (p udpPair, err error) {
	listen := func(in *lab.Namespace, address netip.AddrPort, conn **net.UDPConn) error {
		return in.Do(func() (err error) {
			if *conn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(address)); err != nil {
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
		for buffer := make([]byte, datagramSize); ; {
			n, err := receiver.Read(buffer)
			if err != nil {
				return err
			}
			flow.Received.add(r.now(), n)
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

func (r *run) sendSteadily(ctx context.Context, conn *net.UDPConn, to net.Addr, rate float64, flow *Flow) error {
	payload := make([]byte, datagramSize-udpHeaders)
	gap := time.Duration(datagramSize * 8 / rate * float64(time.Second))
	for at := r.now(); r.sleepUntil(ctx, at); at += gap {
		binary.BigEndian.PutUint32(payload, uint32(len(flow.Sent)))
		flow.Sent.add(r.now(), len(payload))
		if _, err := conn.WriteTo(payload, to); err != nil {
			return err
		}
	}
	return nil
}
