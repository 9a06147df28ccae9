//go:build linux

package e2e

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

// takeOver replaces the rig's daemon, which must exit cleanly.
func (r *rig) takeOver(flags ...string) {
	r.t.Helper()
	old := r.daemon
	r.startDaemon(append([]string{"--takeover"}, flags...)...)
	if code := old.wait(); code != 0 {
		r.t.Fatalf("the old daemon exited with %d", code)
	}
}

func TestTakeoverKeepsConnectionsInEveryState(t *testing.T) {
	t.Parallel()
	for _, p := range contrastingPaths {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r := newRig(t, p)
			before := r.systemState()
			r.startDaemon("--grace", "0s")
			fresh := r.daemon.openDescriptors()
			r.shapeTo20Mbit()
			idle, halfClosed, blocked, cut := r.connect(), r.connect(), r.connect(), r.connect()
			must(t, halfClosed.initiator.CloseWrite())
			expectEnd(t, halfClosed.responder, io.EOF)
			held := writeUntilBlocked(t, blocked.initiator)
			up, down := r.connect(), r.connect()
			floods := []*flood{startFlood(t, up.initiator, up.responder), startFlood(t, down.responder, down.initiator)}

			for range 3 {
				r.takeOver("--grace", "0s")
				for _, f := range floods {
					so := f.received.Load()
					waitUntil(t, "the transfer goes on", func() bool { return f.received.Load() > so+200*kilobyte })
				}
			}
			r.expectLog(`"connections": 6}`)
			if c := r.status().Links[0].Connections; c.Open != 6 || c.Split != 6 {
				t.Errorf("the last daemon counts %+v", c)
			}
			for _, f := range floods {
				f.stop()
			}
			idle.exchange(t)
			transfer(t, halfClosed.responder, halfClosed.initiator, 100*kilobyte)
			receivePayload(t, blocked.responder, held)
			reset(t, cut.initiator)
			expectEnd(t, cut.responder, unix.ECONNRESET)
			later := r.connect()
			later.exchange(t)

			for _, c := range []connection{idle, halfClosed, blocked, cut, up, down, later} {
				c.close()
			}
			r.expectDescriptors(fresh)
			r.daemon.stop()
			r.gateway.run("tc", "qdisc", "delete", "dev", wan.device, "root")
			r.expectSystemState(before)
		})
	}
}

func TestTakeoversAmidNewConnectionsFailNone(t *testing.T) {
	t.Parallel()
	r := newSoakRig(t)
	tr := r.serveTransactions()
	r.startDaemon(soakFlags...)
	stop := tr.start(5 * time.Millisecond)
	defer stop()
	for range 6 {
		_, before := tr.count()
		waitUntil(t, "connections are split", func() bool { _, split := tr.count(); return split > before+30 })
		r.takeOver(soakFlags...)
	}
}

// It runs alone, as the successor must start before the dial gives up.
func TestTakeoverPassesADialThatHasNoAnswerYet(t *testing.T) {
	r := newSplittingRig(t, homePath)
	listener := r.listen()
	silence := r.server.tapTCP("drop")
	dialed := make(chan *net.TCPConn)
	go func() {
		conn, err := r.dial(net.Dialer{Timeout: 2 * waitLimit})
		if err != nil {
			t.Error(err)
		}
		dialed <- conn
	}()
	r.waitForStatus("a connection is opening", func(s status.Snapshot) bool { return s.Links[0].Connections.Opening == 1 })
	r.takeOver()
	silence.remove()
	c := connection{initiator: <-dialed}
	if c.initiator == nil {
		return
	}
	c.responder = accept(t, listener)
	c.exchange(t)
	r.expectNotSplit(c.source())
}

func TestTakeoverKeepsEstimatesAndAPause(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, "--grace", "0s")
	r.shapeTo20Mbit()
	c := r.connect()
	f := startFlood(t, c.responder, c.initiator)
	hasEstimate := func(s status.Snapshot) bool { return s.Links[0].Down.Rate != nil && *s.Links[0].Down.Rate > freeRate }
	r.waitForStatus("the link's rate is known", hasEstimate)
	f.stop()

	r.takeOver("--grace", "0s")
	if s := r.status(); !hasEstimate(s) {
		t.Errorf("the estimate is lost:\n%s", s.Text())
	}
	r.order("pause")
	r.takeOver("--grace", "0s", "--cc", "bfa")
	if s := r.status(); !s.Paused || s.Links[0].Controller != "bfa" {
		t.Errorf("want a paused bfa:\n%s", s.Text())
	}
	r.order("resume", "resumed")
	r.connect().exchange(t)
}

func TestFailedTakeoverLeavesTheOldDaemonAtWork(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, "--grace", "0s")
	r.shapeTo20Mbit()
	r.floodBothWays()
	pid := r.status().PID
	r.gateway.listen(pageAddress)
	for mention, flags := range map[string][]string{
		"--cc":       {"--cc", "nosuch"},
		"nosuch0":    {"--link", "nosuch0"},
		"--http":     {"--http", pageAddress.String()},
		"no/such/di": {"--record", "/no/such/directory/file"},
	} {
		r.gateway.expectOutput(r.gateway.headgate(append([]string{"run", "--takeover"}, flags...)...), 1, mention)
	}
	r.expectWarnings("takeover-failed")
	r.connect().exchange(t)
	if now := r.status().PID; now != pid {
		t.Errorf("process %d has replaced %d", now, pid)
	}
}

func TestTakeoverWithNoDaemonIsAStart(t *testing.T) {
	t.Parallel()
	newSplittingRig(t, homePath, "--takeover").connect().exchange(t)
}

func TestTakeoverFromADaemonThatWaitsForItsLink(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	r.daemon = r.newDaemon("--link", "nosuch0", "--wait")
	r.daemon.launch(r.gateway)
	r.expectLog("waiting")
	r.takeOver()
	r.connect().exchange(t)
}

// playServiceManager reads all the time, as the socket holds only ten notices.
func playServiceManager(t *testing.T) (socket string, expectNotice func(want string)) {
	socket = filepath.Join(t.TempDir(), "n")
	manager, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: socket})
	must(t, err)
	t.Cleanup(func() { manager.Close() })
	notices := make(chan string, 10_000)
	go func() {
		for text := make([]byte, 256); ; {
			n, err := manager.Read(text)
			if err != nil {
				return
			}
			notices <- string(text[:n])
		}
	}()
	return socket, func(want string) {
		t.Helper()
		for timeout, notice := time.After(waitLimit), ""; !strings.Contains(notice, want); {
			select {
			case notice = <-notices:
			case <-timeout:
				t.Fatalf("no notice has %q", want)
			}
		}
	}
}

// This is what systemd's reload runs.
func TestTakeoverInTheBackgroundNamesItselfToTheServiceManager(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	socket, expectNotice := playServiceManager(t)
	old := r.newDaemon("--grace", "0s")
	old.cmd.Env = append(old.cmd.Env, "NOTIFY_SOCKET="+socket, "WATCHDOG_USEC=400000")
	old.launch(r.gateway)
	expectNotice("MAINPID=" + strconv.Itoa(old.cmd.Process.Pid) + "\nREADY=1")
	r.daemon = old
	c := r.connect()

	reload := r.newDaemon("--takeover", "--background", "--grace", "0s")
	reload.cmd.Env = append(reload.cmd.Env, "NOTIFY_SOCKET="+socket)
	reload.launch(r.gateway)
	if reload.wait() != 0 || old.wait() != 0 {
		t.Fatal("the command and the old daemon must both exit with 0")
	}
	successor, err := os.FindProcess(r.status().PID)
	must(t, err)
	defer func() { _ = successor.Kill() }()
	expectNotice("MAINPID=" + strconv.Itoa(successor.Pid) + "\nREADY=1")
	expectNotice("WATCHDOG=1")
	c.exchange(t)
	r.gateway.expectOutput(r.gateway.headgate("run", "--takeover", "--background", "--link", "nosuch0"), 1, "nosuch0")
	must(t, successor.Signal(unix.SIGTERM))
	expectNotice("STOPPING=1")
}

func shimFollowsATakeover(t *testing.T) {
	r := newRig(t, homePath)
	flags := []string{"--cc", "bfa", "--grace", "0s"}
	name := r.startOnShim(flags...)
	r.shapeTo20Mbit()
	c := r.connect()
	f := startFlood(t, c.initiator, c.responder)
	r.waitForLinkLeg(name, true)
	r.takeOver(flags...)
	r.waitForLinkLeg(shimInLog.FindStringSubmatch(r.daemon.log())[1], true)
	f.stop()
}
