//go:build linux

package e2e

import (
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// routeByWAN restores what the kernel forgets with the link.
func (r *rig) routeByWAN() {
	r.t.Helper()
	r.gateway.ip("route replace default via " + wan.host(ipv4).String())
	r.server.ip("route replace default via " + wan.gateway(ipv4).String())
}

func TestLinkThatIsMissingAtBootIsWaitedFor(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string][]string{"named": {"--link", wan.device}, "default route": {"--wait"}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, homePath)
			r.gateway.ip("link delete wan0")
			r.daemon = r.newDaemon(flags...)
			r.daemon.launch(r.gateway)
			r.expectLog("waiting")
			r.gateway.plug(wan, r.server, "eth0")
			r.routeByWAN()
			r.expectLog("ready")
			r.connect().exchange(t)
		})
	}
}

func TestConnectionsSurviveTheLinkGoingDown(t *testing.T) {
	inBothModes(t, []path{{family: ipv4, translation: routed}}, func(t *testing.T, r *rig) {
		c := r.connect()
		r.gateway.ip("link set wan0 down")
		send(t, c.initiator, "meanwhile")
		time.Sleep(1500 * time.Millisecond)
		r.gateway.ip("link set wan0 up")
		r.routeByWAN()
		expectText(t, c.responder, "meanwhile")
		r.connect().exchange(t)
	})
}

func TestConnectionsSurviveTheLinkBeingCreatedAnew(t *testing.T) {
	inBothModes(t, []path{{family: ipv4, translation: routed}}, func(t *testing.T, r *rig) {
		c := r.connect()
		r.gateway.ip("link delete wan0")
		r.gateway.plug(wan, r.server, "eth0")
		r.routeByWAN()
		c.exchange(t)
		if r.daemon != nil {
			r.waitUntilSplitting()
		}
	})
}

func TestConnectionsOnADeadAddressAreReset(t *testing.T) {
	inBothModes(t, []path{homePath}, func(t *testing.T, r *rig) {
		c := r.connect()
		r.gateway.ip("address delete "+wan.gateway(ipv4).String()+"/24 dev wan0", "address add "+wan.address(ipv4, "7").String()+"/24 dev wan0")
		r.routeByWAN()
		waitUntil(t, "headgate has no socket left", func() bool { return len(r.socketsOf(c.source())) == 0 })
		send(t, c.initiator, "lost")
		expectEnd(t, c.initiator, unix.ECONNRESET)
		r.connect().exchange(t)
	})
}

func TestLinkThatGovernsNothingIsWarnedOf(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		link    string
		prepare []string
	}{
		"the LAN's port":   {lan.device, nil},
		"the LAN's bridge": {"br-lan", []string{"link add br-lan up type bridge", "link set lan1 master br-lan", "address add 10.0.0.1/24 dev br-lan", "route add 10.1.0.0/16 via 10.0.0.2"}},
		// Like that of PPPoE, it is up and has no address.
		"the port beneath": {"port0", []string{"link add port0 up type veth peer name modem0", "link set modem0 up"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, homePath)
			r.gateway.ip(test.prepare...)
			r.startDaemon("--link", test.link)
			r.expectWarnings("wrong-link")
			r.expectLog("--link " + wan.device)
			r.takeOver("--link", wan.device)
			r.expectWarnings()
		})
	}
}

// openTunnel makes an interface that carries bare IP packets, like wwan0 or ppp0.
func (ns *namespace) openTunnel(name string) *os.File {
	ns.t.Helper()
	fd := -1
	if err := ns.Do(func() (err error) {
		fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		return err
	}); err != nil {
		ns.t.Skipf("needs /dev/net/tun: %v", err)
	}
	request, err := unix.NewIfreq(name)
	must(ns.t, err)
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	must(ns.t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	file := os.NewFile(uintptr(fd), name)
	// The interface would vanish with the file, if that were collected.
	ns.t.Cleanup(func() { _ = file.Close() })
	return file
}

func TestLinkWithoutAnEthernetHeader(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	r.gateway.ip("link delete wan0")
	tunnel := [2]*os.File{r.gateway.openTunnel(wan.device), r.server.openTunnel("eth0")}
	var pumps sync.WaitGroup
	for i := range tunnel {
		pumps.Go(func() {
			for packet := make([]byte, 2048); ; {
				n, err := tunnel[i].Read(packet)
				if err != nil {
					return
				}
				_, _ = tunnel[1-i].Write(packet[:n]) // a link may lose packets
			}
		})
	}
	t.Cleanup(func() {
		tunnel[0].Close()
		tunnel[1].Close()
		pumps.Wait()
	})
	r.gateway.bringUp(wan.device, wan, "1")
	r.server.bringUp("eth0", wan, "2")
	r.routeByWAN()
	r.startDaemon()
	r.eachWay(func(from, to *net.TCPConn) { transfer(t, from, to, 2*megabyte) })
}
