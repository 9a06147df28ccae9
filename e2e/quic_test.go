//go:build linux

package e2e

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const quicPort = 443

func TestQUICIsRefusedOnlyOnRequestAndOnlyAcrossTheLink(t *testing.T) {
	t.Parallel()
	for mode, want := range map[string]error{"pass": nil, "tcp": unix.ECONNREFUSED} {
		for _, f := range []family{ipv4, ipv6} {
			t.Run(mode+"/"+string(f), func(t *testing.T) {
				t.Parallel()
				r := newSplittingRig(t, path{family: f, translation: masquerade}, "--quic", mode)
				r.expectEcho(r.server, netip.AddrPortFrom(wan.host(f), quicPort), want)
				r.expectEcho(r.server, netip.AddrPortFrom(wan.host(f), quicPort+1), nil)
				r.expectEcho(r.neighbor, netip.AddrPortFrom(otherLAN.host(f), quicPort), nil)
				r.connect().exchange(t)

				r.daemon.stop()
				r.expectEcho(r.server, netip.AddrPortFrom(wan.host(f), quicPort), nil)
			})
		}
	}
}

// expectEcho has the client send one datagram to an echo service on host.
func (r *rig) expectEcho(host *namespace, address netip.AddrPort, want error) {
	r.t.Helper()
	var service, client *net.UDPConn
	must(r.t, host.Do(func() (err error) {
		service, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
		return err
	}))
	defer service.Close()
	go func() {
		datagram := make([]byte, 16)
		if n, from, err := service.ReadFrom(datagram); err == nil {
			_, _ = service.WriteTo(datagram[:n], from) // the client would miss it
		}
	}()

	must(r.t, r.client.Do(func() (err error) {
		client, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(address))
		return err
	}))
	defer client.Close()
	must(r.t, client.SetDeadline(time.Now().Add(waitLimit)))
	_, err := client.Write([]byte("hello"))
	must(r.t, err)
	if _, err := client.Read(make([]byte, 16)); !errors.Is(err, want) {
		r.t.Errorf("an echo from %v: %v, want %v", address, err, want)
	}
}
