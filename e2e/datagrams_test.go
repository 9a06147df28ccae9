//go:build linux

package e2e

import (
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

const datagramSize = 1200

// A udpFlow is numbered datagrams at a steady rate. Its client opens it, as a NAT needs.
type udpFlow struct {
	flood
	sent, misordered atomic.Int64
	// latest is the number of the last datagram that received counts.
	latest atomic.Int64
	source netip.AddrPort
}

type udpLoad struct {
	client, server *namespace
	to             netip.AddrPort
	sourcePort     int
	down           bool
	// rate is in bits a second.
	rate float64
	size int
}

func (r *rig) udpTo(port uint16, down bool, rate float64) udpLoad {
	return udpLoad{client: r.client, server: r.server, to: netip.AddrPortFrom(wan.host(r.path.family), port), down: down, rate: rate, size: datagramSize}
}

func (l udpLoad) start() *udpFlow {
	t := l.client.t
	t.Helper()
	var client, server *net.UDPConn
	must(t, l.server.Do(func() (err error) {
		server, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(l.to))
		return err
	}))
	must(t, l.client.Do(func() (err error) {
		client, err = net.ListenUDP("udp", &net.UDPAddr{Port: l.sourcePort})
		return err
	}))
	_, err := client.WriteToUDPAddrPort([]byte("hello"), l.to)
	must(t, err)
	must(t, server.SetReadDeadline(time.Now().Add(waitLimit)))
	_, seen, err := server.ReadFromUDPAddrPort(make([]byte, 8))
	must(t, err)
	must(t, server.SetReadDeadline(time.Time{}))
	f, sender, receiver, target, back := &udpFlow{source: seen}, client, server, l.to, seen
	if l.down {
		sender, receiver, target, back = server, client, seen, l.to
	}
	_ = receiver.SetReadBuffer(4 * megabyte)
	var ends sync.WaitGroup
	ends.Go(func() {
		datagram, gap := make([]byte, l.size), time.Duration(8*float64(l.size)/l.rate*float64(time.Second))
		for next := time.Now(); ; time.Sleep(time.Until(next)) {
			// A sender that was held up does not make up for all of it.
			if next = next.Add(gap); time.Since(next) > 20*time.Millisecond {
				next = time.Now()
			}
			binary.BigEndian.PutUint64(datagram, uint64(f.sent.Add(1)))
			if _, err := sender.WriteToUDPAddrPort(datagram, target); err != nil {
				return
			}
		}
	})
	ends.Go(func() {
		var last uint64
		for datagram := make([]byte, l.size); ; {
			n, err := receiver.Read(datagram)
			if err != nil {
				return
			}
			number := binary.BigEndian.Uint64(datagram)
			if f.received.Add(int64(n)); number <= last {
				f.misordered.Add(1)
			}
			f.latest.Store(int64(number))
			if last = number; number%16 == 0 {
				_, _ = receiver.WriteToUDPAddrPort([]byte("thanks"), back)
			}
		}
	})
	f.stop = sync.OnceFunc(func() {
		client.Close()
		server.Close()
		ends.Wait()
	})
	t.Cleanup(f.stop)
	return f
}

// rateOver is in bits a second.
func (f *flood) rateOver(span time.Duration) float64 {
	before, began := f.received.Load(), time.Now()
	time.Sleep(span)
	return 8 * float64(f.received.Load()-before) / time.Since(began).Seconds()
}
