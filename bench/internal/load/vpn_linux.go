package load

import (
	"context"
	"crypto/ecdh"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"time"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"
	"golang.zx2c4.com/wireguard/tun"

	"headgate/bench/internal/lab"
)

// tunnelMTU is WireGuard's usual one.
const tunnelMTU = 1420

// openTunnel joins a load's two ends by wireguard-go, and returns their addresses inside.
func (r *run) openTunnel(s source) (inside ends, closeTunnel func(), err error) {
	pair, err := r.openUDP(s.ends, 0)
	if err != nil {
		return inside, nil, err
	}
	var devices []*device.Device
	closeTunnel = func() {
		for _, d := range devices {
			d.Close()
		}
		pair.close()
	}
	inside = s.ends
	inside.client, inside.server = r.lab.TunnelAddresses(s.index)
	clientKey, clientErr := ecdh.X25519().GenerateKey(rand.Reader)
	serverKey, serverErr := ecdh.X25519().GenerateKey(rand.Reader)
	clientTUN, clientTUNErr := lab.AddTUN(inside.near, inside.client, tunnelMTU)
	serverTUN, serverTUNErr := lab.AddTUN(r.lab.Server, inside.server, tunnelMTU)
	if err := errors.Join(clientErr, serverErr, clientTUNErr, serverTUNErr); err != nil {
		_, _ = clientTUN.Close(), serverTUN.Close()
		closeTunnel()
		return inside, nil, err
	}
	start := func(file *os.File, socket *net.UDPConn, own, peer *ecdh.PrivateKey, more string) error {
		d := device.NewDevice(&tunFile{file, make(chan tun.Event)}, &udpBind{socket: socket}, device.NewLogger(device.LogLevelSilent, ""))
		devices = append(devices, d)
		return errors.Join(d.IpcSet(fmt.Sprintf("private_key=%x\npublic_key=%x\nallowed_ip=0.0.0.0/0\n%s", own.Bytes(), peer.PublicKey().Bytes(), more)), d.Up())
	}
	if err := errors.Join(
		start(serverTUN, pair.server, serverKey, clientKey, ""),
		start(clientTUN, pair.client, clientKey, serverKey, fmt.Sprintf("endpoint=%s\n", pair.server.LocalAddr()))); err != nil {
		closeTunnel()
		return inside, nil, err
	}
	return inside, closeTunnel, nil
}

// vpn runs a load's transfers inside a tunnel. A home's first tunnel also carries probes.
func (r *run) vpn(ctx context.Context, s source) (err error) {
	var closeTunnel func()
	if s.ends, closeTunnel, err = r.openTunnel(s); err != nil {
		return err
	}
	defer closeTunnel()
	for range s.Flows {
		r.spawn(ctx, s.Load, func() error { return r.bulk(ctx, s) })
	}
	if s.index == r.c.FirstTunnel() && !r.lab.IsSubscriber() {
		r.log.TunnelProbes, err = r.probe(ctx, s.ends, s.Start)
		return err
	}
	<-ctx.Done()
	return nil
}

// tunFile and udpBind give wireguard-go what the lab has opened in its namespaces. The
// library's own would be opened on whichever thread it runs.
type tunFile struct {
	file   *os.File
	events chan tun.Event
}

func (t *tunFile) File() *os.File           { return t.file }
func (*tunFile) MTU() (int, error)          { return tunnelMTU, nil }
func (*tunFile) Name() (string, error)      { return "vpn", nil }
func (t *tunFile) Events() <-chan tun.Event { return t.events }
func (*tunFile) BatchSize() int             { return 1 }

func (t *tunFile) Close() error {
	close(t.events)
	return t.file.Close()
}

func (t *tunFile) Read(packets [][]byte, sizes []int, offset int) (_ int, err error) {
	if sizes[0], err = t.file.Read(packets[0][offset:]); err != nil {
		return 0, err
	}
	return 1, nil
}

func (t *tunFile) Write(packets [][]byte, offset int) (int, error) {
	for i, packet := range packets {
		if _, err := t.file.Write(packet[offset:]); err != nil {
			return i, err
		}
	}
	return len(packets), nil
}

type udpBind struct {
	socket *net.UDPConn
	closed atomic.Bool
}

func (*udpBind) SetMark(uint32) error { return nil }
func (*udpBind) BatchSize() int       { return 1 }

func (b *udpBind) Open(uint16) ([]conn.ReceiveFunc, uint16, error) {
	b.closed.Store(false)
	return []conn.ReceiveFunc{b.receive}, 0, b.socket.SetReadDeadline(time.Time{})
}

// Close only ends the reading, as the library closes a bind before it opens it.
func (b *udpBind) Close() error {
	b.closed.Store(true)
	return b.socket.SetReadDeadline(time.Now())
}

func (b *udpBind) receive(packets [][]byte, sizes []int, from []conn.Endpoint) (int, error) {
	size, address, err := b.socket.ReadFromUDPAddrPort(packets[0])
	if b.closed.Load() {
		return 0, net.ErrClosed
	} else if err != nil {
		return 0, err
	}
	sizes[0], from[0] = size, &conn.StdNetEndpoint{AddrPort: address}
	return 1, nil
}

func (b *udpBind) Send(packets [][]byte, to conn.Endpoint) error {
	for _, packet := range packets {
		if _, err := b.socket.WriteToUDPAddrPort(packet, to.(*conn.StdNetEndpoint).AddrPort); err != nil {
			return err
		}
	}
	return nil
}

func (*udpBind) ParseEndpoint(text string) (conn.Endpoint, error) {
	address, err := netip.ParseAddrPort(text)
	return &conn.StdNetEndpoint{AddrPort: address}, err
}
