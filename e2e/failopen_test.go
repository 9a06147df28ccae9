//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// failOpenTime is how long a new connection may wait for a daemon that has failed.
const failOpenTime = 2500 * time.Millisecond

func TestKillingEverythingResetsEachEnd(t *testing.T) {
	t.Parallel()
	for _, p := range contrastingPaths {
		for name, isLost := range map[string]bool{"at once": false, "after a lost reset": true} {
			t.Run(p.String()+"/"+name, func(t *testing.T) {
				t.Parallel()
				if isLost {
					requireRealRoot(t)
				}
				r := newSplittingRig(t, p)
				idle, busy := r.connect(), r.connect()
				// Only the first call after a reset reports it, so each end has one caller.
				var ends sync.WaitGroup
				defer ends.Wait()
				for _, end := range busy.ends() {
					must(t, end.SetDeadline(time.Now().Add(3*waitLimit)))
					ends.Go(func() {
						if err := chatter(end); !errors.Is(err, unix.ECONNRESET) {
							t.Errorf("a busy end has %v", err)
						}
					})
				}
				if !isLost {
					r.killEverything()
					idle.expectResetAtBothEnds(t)
					return
				}
				losses := []tap{r.client.tapTCP("tcp flags rst drop"), r.server.tapTCP("tcp flags rst drop")}
				r.killEverything()
				waitUntil(t, "the namespace has gone", func() bool { _, err := r.gateway.try("ip", "link", "show", "headgate0-in"); return err != nil })
				for _, loss := range losses {
					loss.remove()
				}
				idle.expectResetOnSpeaking(t)
			})
		}
	}
}

// chatter writes and reads in turn until that fails.
func chatter(conn *net.TCPConn) (err error) {
	for text := make([]byte, 4*kilobyte); err == nil; time.Sleep(time.Millisecond) {
		// A read that is given up is followed by a write, so each end has bytes under way.
		if _, err = conn.Write(text); err == nil {
			_ = conn.SetReadDeadline(time.Now().Add(50 * time.Millisecond))
			if _, err = conn.Read(text); errors.Is(err, os.ErrDeadlineExceeded) {
				err = nil
			}
		}
	}
	return err
}

func TestDaemonThatKeepsCrashingEndsInPassthrough(t *testing.T) {
	t.Run("kills", func(t *testing.T) {
		// It runs alone, as each life must be under a second.
		r := newSplittingRig(t, homePath)
		open := r.connect()
		for kills := 0; !strings.Contains(r.daemon.log(), "crash-loop"); kills++ {
			if r.crash(unix.SIGKILL); kills == 30 {
				t.Fatal("the daemons go on splitting")
			}
		}
		r.expectPassthrough(failOpenTime)
		open.exchange(t)
	})
	giveUp := func(r *rig, open connection) {
		r.expectLog("the daemon keeps failing")
		open.expectResetAtBothEnds(r.t)
		waitUntil(r.t, "nothing is left", func() bool { return r.leftovers() == nil })
		r.expectPassthrough(failOpenTime)
	}
	t.Run("panics", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, homePath)
		r.daemon = r.newDaemon()
		r.daemon.launch(r.gateway)
		r.expectLog("ready")
		open := r.connect()
		for range 4 {
			r.crash(unix.SIGQUIT)
			open.exchange(t)
		}
		signalAll(r.gateway.running("run"), unix.SIGQUIT)
		giveUp(r, open)
	})
	t.Run("stand-ins that cannot start", func(t *testing.T) {
		t.Parallel()
		file := writeSettings(t, "")
		r := newSplittingRig(t, homePath, "--config", file)
		open := r.connect()
		must(t, os.WriteFile(file, []byte("lnik = 'wan0'"), 0o600))
		r.daemon.signal(unix.SIGKILL)
		giveUp(r, open)
	})
}

// A trickle is a datagram every two milliseconds.
type trickle struct {
	sent, received atomic.Int64
	stop           func()
}

func (ns *namespace) openUDP(device string, port int) (conn net.PacketConn) {
	ns.t.Helper()
	config := net.ListenConfig{Control: setting(func(fd int) error {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 4*megabyte) // a user namespace refuses
		return unix.BindToDevice(fd, device)
	})}
	must(ns.t, ns.Do(func() (err error) {
		conn, err = config.ListenPacket(ns.t.Context(), "udp4", fmt.Sprint(":", port))
		return err
	}))
	return conn
}

func startTrickle(t *testing.T, from, to net.PacketConn, address netip.Addr) *trickle {
	tr, target := new(trickle), net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, addrPort(to.LocalAddr()).Port()))
	var done atomic.Bool
	var sender, receiver sync.WaitGroup
	sender.Go(func() {
		for ; !done.Load(); time.Sleep(2 * time.Millisecond) {
			if _, err := from.WriteTo([]byte("datagram"), target); err != nil {
				t.Error(err)
				return
			}
			tr.sent.Add(1)
		}
	})
	receiver.Go(func() {
		for text := make([]byte, 16); ; tr.received.Add(1) {
			if _, _, err := to.ReadFrom(text); err != nil {
				return
			}
		}
	})
	tr.stop = sync.OnceFunc(func() {
		done.Store(true)
		if sender.Wait(); !eventually(func() bool { return tr.received.Load() == tr.sent.Load() }) {
			t.Errorf("%d of %d datagrams to %v have arrived", tr.received.Load(), tr.sent.Load(), target)
		}
		_, _ = from.Close(), to.Close()
		receiver.Wait()
	})
	t.Cleanup(tr.stop)
	return tr
}

func TestUDPAndDHCPCrossWhateverHappensToTheDaemon(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]func(*rig){
		"kill":            func(r *rig) { r.daemon.signal(unix.SIGKILL); r.daemon.wait() },
		"kill everything": func(r *rig) { r.killEverything() },
		"freeze":          func(r *rig) { r.daemon.signal(unix.SIGSTOP); time.Sleep(100 * time.Millisecond) },
		"stop":            func(r *rig) { r.daemon.stop() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, everyone := newRig(t, path{family: ipv4, translation: routed}), netip.MustParseAddr("255.255.255.255")
			r.gateway.run("nft", "add rule inet firewall input udp dport 68 accept; add rule inet firewall forward meta l4proto udp accept")
			trickles := []*trickle{
				startTrickle(t, r.client.openUDP("eth0", 0), r.server.openUDP("eth0", 4000), wan.host(ipv4)),
				startTrickle(t, r.server.openUDP("eth0", 0), r.client.openUDP("eth0", 4000), lan.host(ipv4)),
				startTrickle(t, r.gateway.openUDP(wan.device, 0), r.server.openUDP("eth0", 67), everyone),
				startTrickle(t, r.server.openUDP("eth0", 0), r.gateway.openUDP(wan.device, 68), everyone),
			}
			r.startSupervised("--grace", "0s")
			r.connect()
			fail(r)
			// Nothing may be held for a daemon, so what is sent now arrives while there is none.
			for _, tr := range trickles {
				sent := tr.sent.Load()
				waitUntil(t, "datagrams arrive", func() bool { return tr.received.Load() > sent+10 })
			}
			r.expectPassthrough(failOpenTime)
			r.daemon.finish()
			r.cleanUp()
		})
	}
}
