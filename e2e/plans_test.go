//go:build linux

package e2e

import (
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"headgate/internal/units"
)

// startCutFlood ends by closing the connection, as draining it would take long at a plan's rate.
func startCutFlood(t *testing.T, c connection, down bool) *flood {
	f, from, to := new(flood), c.initiator, c.responder
	if down {
		from, to = to, from
	}
	var ends sync.WaitGroup
	ends.Go(func() { _, _ = io.Copy(from, payload(1<<50)) })
	ends.Go(func() { _, _ = io.Copy(f, to) })
	t.Cleanup(func() { c.close(); ends.Wait() })
	return f
}

// expectPlan waits for a second in which the floods together get their plan. Their payloads have about TCP's share.
func expectPlan(t *testing.T, what string, plan float64, floods ...*flood) {
	t.Helper()
	total := func() (bytes int64) {
		for _, f := range floods {
			bytes += f.received.Load()
		}
		return bytes
	}
	var share float64
	if !eventually(func() bool {
		before, began := total(), time.Now()
		time.Sleep(time.Second)
		share = 8 * float64(total()-before) / time.Since(began).Seconds() / units.PayloadShare / plan
		return share >= 0.95 && share <= 1.05
	}) {
		t.Fatalf("%s gets %.0f%% of its plan", what, 100*share)
	}
}

func TestAPlanBindsAllOfASubscribersTrafficTogether(t *testing.T) {
	const plan = 2e6
	for name, down := range map[string]bool{"down": true, "up": false} {
		t.Run(name, func(t *testing.T) {
			p := newProvider(t, "2001:db8:100::1")
			list := writeList(t, "name,prefixes,down,up\nnorth,192.0.2.2 2001:db8:100::/56,2Mbit,2Mbit\n")
			p.startDaemon("--link", lan.device, "--subscribers", subscriberPools, "--subscriber-list", list, "--grace", "0s")
			transfer := func(address string) *flood { return startCutFlood(t, p.connectFrom(address, 0), down) }
			ipv4 := transfer("192.0.2.2")
			expectPlan(t, "one connection", plan, ipv4)
			udp := p.udpTo(7000, down, 2*plan).start()
			expectPlan(t, "TCP over IPv4 and IPv6 beside UDP", plan, ipv4, transfer("2001:db8:100::1"), &udp.flood)
		})
	}
}

func TestOverAThousandSubscribersAreShapedAtOnce(t *testing.T) {
	// Each is sent three times its plan.
	const subscribers, period, pool = 1500, 100 * time.Millisecond, "100.64.0.0/16"
	p := newProvider(t)
	p.gateway.ip("route add " + pool + " via 192.0.2.2")
	p.server.ip("route replace " + pool + " via " + wan.gateway(ipv4).String())
	p.client.ip("route add local " + pool + " dev lo")
	p.startDaemon("--link", lan.device, "--subscribers", pool, "--down", "32kbit", "--probe", "off", "--grace", "0s")
	var sender, receiver *net.UDPConn
	must(t, p.server.Do(func() (err error) { sender, err = net.ListenUDP("udp4", nil); return err }))
	must(t, p.client.Do(func() (err error) { receiver, err = net.ListenUDP("udp4", &net.UDPAddr{Port: 7000}); return err }))
	must(t, receiver.SetReadBuffer(4*megabyte))
	var sent, received [subscribers]atomic.Int32
	var ends sync.WaitGroup
	defer func() { sender.Close(); receiver.Close(); ends.Wait() }()
	ends.Go(func() {
		for datagram, n, next := make([]byte, datagramSize), 0, time.Now(); ; n, next = (n+1)%subscribers, next.Add(period/subscribers) {
			time.Sleep(time.Until(next))
			binary.BigEndian.PutUint16(datagram, uint16(n))
			if _, err := sender.WriteToUDPAddrPort(datagram, netip.AddrPortFrom(netip.AddrFrom4([4]byte{100, 64, datagram[0] + 1, datagram[1]}), 7000)); err != nil {
				return
			}
			sent[n].Add(1)
		}
	})
	ends.Go(func() {
		for datagram := make([]byte, datagramSize); ; received[binary.BigEndian.Uint16(datagram)].Add(1) {
			if _, err := receiver.Read(datagram); err != nil {
				return
			}
		}
	})
	var held int
	if !eventually(func() bool {
		for n := range subscribers {
			sent[n].Store(0)
			received[n].Store(0)
		}
		time.Sleep(15 * period)
		held = 0
		for n := range subscribers {
			if got := received[n].Load(); got > 0 && got < sent[n].Load()*2/3 {
				held++
			}
		}
		return held == subscribers
	}) {
		t.Errorf("%d of %d subscribers are held to their plans", held, subscribers)
	}
}
