//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	socket "headgate/internal/control"
	"headgate/internal/status"
)

// newBloatedRig has a provider's router, whose buffers hold 200 ms of 8 Mbit/s each way.
func newBloatedRig(t *testing.T) (r *rig, far *namespace) {
	r = newRig(t, homePath)
	requirePrograms(t, "tc")
	far = r.addFarHost()
	for _, device := range []string{"eth0", beyond.device} {
		r.server.trafficControl("qdisc replace dev " + device + " root tbf burst 4kb limit 200kb rate 8mbit")
	}
	return r, far
}

// overload sends more from the neighbor than the link carries.
func (r *rig) overload(far *namespace, down bool) *udpFlow {
	return udpLoad{client: r.neighbor, server: far, to: netip.AddrPortFrom(beyond.host(ipv4), 7000), down: down, rate: 9e6, size: datagramSize}.start()
}

// echoDelay is the median of some round trips of a connection that carries nothing else, in milliseconds.
func echoDelay(t *testing.T, c connection) float64 {
	var times []float64
	for range 5 {
		began := time.Now()
		for _, end := range [][2]*net.TCPConn{{c.initiator, c.responder}, {c.responder, c.initiator}} {
			_, err := end[0].Write([]byte{1})
			must(t, err)
			_, err = end[1].Read([]byte{0})
			must(t, err)
		}
		times = append(times, 1000*time.Since(began).Seconds())
	}
	slices.Sort(times)
	return times[len(times)/2]
}

func (r *rig) worstPeriods() *status.Worst {
	var s status.Snapshot
	must(r.t, json.Unmarshal([]byte(r.gateway.expectOutput(r.gateway.headgate("status", "--since", "8h", "--json"), 0)), &s))
	return s.Links[0].Worst
}

func TestStatusSeesTrafficThatItDoesNotGovern(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		flags       string
		isTCP, down bool
	}{{"paused", true, true}, {"paused", false, false}, {"--observe", true, false}, {"--observe", false, true}, {"--only 192.0.2.2", false, false}, {"--cc kernel", false, true}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			r, far := newBloatedRig(t)
			probe := r.client.connectTo(far, beyond.host(ipv4))
			if c.flags == "paused" {
				r.startDaemon("--grace", "0s")
				r.order("pause")
			} else {
				r.startDaemon(append(strings.Fields(c.flags), "--grace", "0s")...)
			}
			time.Sleep(100 * time.Millisecond)                                                                                                           // a load from before the start may have filled the buffer
			udpLoad{client: r.client, server: far, to: netip.AddrPortFrom(beyond.host(ipv4), 7001), down: true, rate: 200e3, size: datagramSize}.start() // the victim's
			if c.isTCP {
				far.ip("address add " + beyond.address(ipv4, "3").String() + "/24 dev eth0")
				ends := r.neighbor.connectTo(far, beyond.address(ipv4, "3")).ends()
				if c.down {
					slices.Reverse(ends)
				}
				must(t, withDescriptor(ends[0], func(fd int) error { return unix.SetsockoptString(fd, unix.SOL_TCP, unix.TCP_CONGESTION, "cubic") }))
				startFlood(t, ends[0], ends[1])
			} else {
				r.overload(far, c.down)
			}
			link := r.waitForStatus("the delay is the probe's, and the neighbor's doing", func(s status.Snapshot) bool {
				l := s.Links[0]
				delay := map[bool]*float64{true: l.Down.Delay, false: l.Up.Delay}[c.down]
				if delay == nil || *delay < 50 || l.Summary.Device != otherLAN.host(ipv4).String() {
					return false
				}
				probed := echoDelay(t, probe)
				t.Logf("the status has %.0f ms, and the probe %.0f ms", *delay, probed)
				return math.Abs(*delay/probed-1) < 0.2
			}).Links[0]
			if link.Hosts[0].Address != otherLAN.host(ipv4) || link.Flows[0].Host.Addr() != otherLAN.host(ipv4) || link.Summary.Level == status.Good {
				t.Errorf("the link is %+v", link)
			}
		})
	}
}

func TestObservingSplitsNothingUntilAReload(t *testing.T) {
	t.Parallel()
	file := writeSettings(t, "observe = true\nquic = 'tcp'\nup = '2Mbit'")
	r := newSplittingRig(t, homePath, "--config", file, "--grace", "0s")
	r.connectUnsplit().exchange(t)
	r.expectEcho(r.server, netip.AddrPortFrom(wan.host(ipv4), quicPort), nil)
	upload := []*flood{&r.udpTo(7000, false, 10e6).start().flood}
	r.waitForStatus("it observes the upload", func(s status.Snapshot) bool {
		return s.State == status.Observing && s.Links[0].Up.Throughput > freeRate
	})
	r.gateway.expectOutput(r.gateway.headgate("resume"), 1, "only observes")
	r.reloadWith(file, "up = '2Mbit'")
	r.connect().exchange(t) // the very next one
	expectHeldBack(t, upload, true)
}

func TestHistoryNamesTheCauseAfterAKillAndAFullDisk(t *testing.T) {
	t.Parallel()
	r, far := newBloatedRig(t)
	must(t, unix.Mount("tmpfs", r.history, "tmpfs", 0, "size=64k"))
	t.Cleanup(func() { _ = unix.Unmount(r.history, unix.MNT_DETACH) })
	filler, names := filepath.Join(r.history, "filler"), filepath.Join(t.TempDir(), "leases")
	must(t, os.WriteFile(filler, make([]byte, 64<<10), 0o600))
	must(t, os.WriteFile(names, []byte("0 02:00:00:00:00:01 "+otherLAN.host(ipv4).String()+" <b>attic\x1b[2J *\n"), 0o600))
	flags := []string{"--observe", "--names", names}
	r.startDaemon(flags...)
	r.expectWarnings("history-failed")
	load := r.overload(far, false)
	isBlamed := func() bool {
		periods := r.worstPeriods().Periods
		return len(periods) > 0 && periods[0].Slow >= 2 && strings.HasPrefix(periods[0].Cause, "<b>attic") && periods[0].Direction == "up"
	}
	waitUntil(t, "the upload is blamed", isBlamed)
	load.stop()
	must(t, os.Remove(filler))
	r.expectWarnings()
	r.killEverything()
	r.startDaemon(flags...)
	if !isBlamed() {
		t.Errorf("the next daemon's first answer is %+v", r.worstPeriods())
	}
	if text := r.gateway.expectOutput(r.gateway.headgate("status", "--since", "1d"), 0, "upload", "<b>attic"); strings.Contains(text, "\x1b") {
		t.Errorf("a name steers the terminal: %q", text)
	}
	r.gateway.expectOutput(r.gateway.headgate("status", "--since", "31d"), 1, "30 days")
}

// trial speaks for `headgate gain`.
func (r *rig) trial() (conn *net.UnixConn, next func(passthrough bool) status.TrialAnswer, refusal string) {
	must(r.t, r.gateway.Do(func() (err error) {
		conn, _, err = socket.Dial(status.Trial)
		return err
	}))
	r.t.Cleanup(func() { conn.Close() })
	answers := json.NewDecoder(conn)
	read := func() (answer status.TrialAnswer) {
		must(r.t, answers.Decode(&answer))
		return answer
	}
	return conn, func(passthrough bool) status.TrialAnswer {
		must(r.t, json.NewEncoder(conn).Encode(status.TrialRequest{Passthrough: passthrough}))
		return read()
	}, read().Error
}

func TestHoweverATrialEndsTheDaemonIsAsItsUserLeftIt(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*rig, *net.UnixConn){
		"the client is killed": func(_ *rig, conn *net.UnixConn) { conn.Close() },
		"the client freezes":   func(*rig, *net.UnixConn) {},
		"the daemon is killed": func(r *rig, _ *net.UnixConn) { r.crash(unix.SIGKILL) },
		"a takeover":           func(r *rig, _ *net.UnixConn) { r.takeOver() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, homePath)
			conn, next, _ := r.trial()
			if _, _, refusal := r.trial(); !strings.Contains(refusal, "another") || next(true).Status.State != status.Paused {
				t.Fatalf("a second trial gets %q, and the state is %s", refusal, r.status().State)
			}
			end(r, conn)
			r.waitForStatus("it governs", func(s status.Snapshot) bool { return s.State == status.Governing })
			r.connect().exchange(t)
		})
	}
	t.Run("a pause", func(t *testing.T) {
		t.Parallel()
		r := newSplittingRig(t, homePath)
		_, next, _ := r.trial()
		r.order("pause")
		if failure := next(false).Error; !strings.Contains(failure, "paused") || r.status().State != status.Paused {
			t.Errorf("the trial gets %q, and the state is %s", failure, r.status().State)
		}
	})
}
