//go:build linux

package e2e

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/keeper"
	"headgate/internal/wire"
)

var killCount = flag.Int("kills", 8, "how often TestRandomKillsLoseNoConnection kills the daemon")

// A household is a set of split connections. The busy ones carry checked bytes both ways.
type household struct {
	r      *rig
	idle   []connection
	floods []*flood
}

func (r *rig) newHousehold(idle, busy int, pause time.Duration) *household {
	r.t.Helper()
	h, listener := &household{r: r}, r.listen()
	defer listener.Close()
	for i := range idle + busy {
		initiator, err := r.dial(net.Dialer{})
		must(r.t, err)
		c := connection{initiator, accept(r.t, listener)}
		for _, end := range c.ends() {
			must(r.t, end.SetDeadline(time.Now().Add(transferLimit+time.Duration(*killCount)*3*time.Second)))
		}
		if i < idle {
			h.idle = append(h.idle, c)
		} else {
			h.floods = append(h.floods, startPacedFlood(r.t, c.initiator, c.responder, pause), startPacedFlood(r.t, c.responder, c.initiator, pause))
		}
	}
	waitUntil(r.t, "every connection is split", func() bool { return len(r.gatewaySockets("")) == 2*(idle+busy) })
	return h
}

// expectProgress returns once every connection has carried more.
func (h *household) expectProgress() {
	h.r.t.Helper()
	var before []int64
	for _, f := range h.floods {
		before = append(before, f.received.Load())
	}
	for _, c := range h.idle {
		c.exchange(h.r.t)
	}
	for i, f := range h.floods {
		waitUntil(h.r.t, "each transfer goes on", func() bool { return f.received.Load() > before[i] })
	}
}

// expectIntact ends the transfers.
func (h *household) expectIntact() {
	h.r.t.Helper()
	h.expectProgress()
	var ends sync.WaitGroup
	for _, f := range h.floods {
		ends.Go(f.stop)
	}
	ends.Wait()
}

// It runs alone, as it is timed.
func TestCrashOrRestartBreaksNoConnection(t *testing.T) {
	const idle, busy, mostPause = 300, 40, 3 * time.Second
	for _, c := range []struct {
		name       string
		signal     unix.Signal
		supervised bool
	}{{"kill", unix.SIGKILL, false}, {"supervised kill", unix.SIGKILL, true}, {"restart", unix.SIGTERM, false}, {"supervised restart", unix.SIGTERM, true}} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, homePath)
			start := r.startDaemon
			if c.supervised {
				start = r.startSupervised
			}
			start("--grace", "0s")
			h := r.newHousehold(idle, busy, 200*time.Millisecond)
			began := time.Now()
			if c.signal == unix.SIGKILL && !c.supervised {
				r.crash(c.signal)
			} else {
				r.daemon.signal(c.signal)
				if r.daemon.wait(); len(r.gateway.running("run")) > 0 {
					t.Error("a fallback daemon has started")
				}
				start("--grace", "0s")
			}
			h.expectProgress()
			if took := time.Since(began); took > mostPause && !builtWithRace() {
				t.Errorf("the connections went on after %v", took)
			}
			r.expectLog(fmt.Sprintf(`"connections": %d}`, idle+busy))
			h.expectIntact()
			r.connect().exchange(t)
		})
	}
}

func TestRandomKillsLoseNoConnection(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, "--grace", "0s")
	h := r.newHousehold(10, 4, 2*time.Millisecond)
	tr := r.serveTransactions()
	stop := tr.start(5 * time.Millisecond)
	defer stop()
	random := rand.New(rand.NewPCG(*soakSeed, 0))
	within := func(most time.Duration) { time.Sleep(time.Duration(random.Int64N(int64(most)))) }
	began, startTime := time.Now(), time.Duration(0)
	for kills, lives := 0, 0; kills < *killCount && !t.Failed(); kills, lives = kills+1, lives+1 {
		_, before := tr.count()
		waitUntil(t, "connections are split", func() bool { _, split := tr.count(); return split > before })
		// A run of short lives would count as a crash loop, in which nothing is split.
		if within(300 * time.Millisecond); lives%4 == 3 {
			time.Sleep(time.Second)
		}
		starts, killedAt := r.daemon.starts(), time.Now()
		signalAll(r.gateway.running("run"), unix.SIGKILL)
		// Some kills fall while the fallback daemon takes over.
		if startTime > 0 && kills+1 < *killCount && random.IntN(3) == 0 {
			within(startTime)
			if fallbacks := r.gateway.running("run"); len(fallbacks) > 0 {
				signalAll(fallbacks, unix.SIGKILL)
				waitUntil(t, "the fallback daemon has ended", func() bool { return unix.Kill(fallbacks[0], 0) != nil })
				kills++
			}
		}
		waitUntil(t, "a fallback daemon is ready", func() bool { return r.daemon.starts() > starts && len(r.gateway.running("run")) == 1 })
		if took := time.Since(killedAt); startTime == 0 || took < startTime {
			startTime = took
		}
	}
	stop()
	h.expectIntact()
	opened, split := tr.count()
	t.Logf("%d kills in %v, amid %d new connections, %.1f%% of them split", *killCount, time.Since(began).Round(time.Second), opened, percent(split, opened))
}

// successorStage is this program as a successor that takes the connections, and no more.
const successorStage = "successor"

func playFailingSuccessor(fate string) (exitCode int) {
	token, _ := wire.Token()
	before, err := keeper.Connect(context.Background(), token)
	if err == nil {
		_, err = before.Take(context.Background())
	}
	if fmt.Println("taken:", err); fate == "hangs" {
		time.Sleep(transferLimit)
	}
	return 1
}

func (r *rig) runFailingSuccessor(fate string, exitCode int) {
	r.t.Helper()
	program, err := os.Executable()
	must(r.t, err)
	successor := r.gateway.command(program, fate)
	successor.Env = append(successor.Env, stageVariable+"="+successorStage, "GORACE=atexit_sleep_ms=0")
	r.gateway.expectOutput(successor, exitCode, "taken: <nil>")
}

func TestServiceManagerMayTryAgainAfterASuccessorHasHung(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	r.startSupervised("--grace", "0s")
	c := r.connect()
	r.daemon.signal(unix.SIGKILL)
	r.daemon.wait()
	// Together they outlast the keeper's first wait.
	r.runFailingSuccessor("hangs", -1)
	r.runFailingSuccessor("hangs", -1)
	r.startSupervised("--grace", "0s")
	r.expectLog("unclean-stop")
	c.exchange(t)
}

func TestSuccessorThatFailsAfterTakingCostsNoConnection(t *testing.T) {
	t.Parallel()
	for fate, exitCode := range map[string]int{"dies": 1, "hangs": -1} {
		t.Run(fate, func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, homePath, "--grace", "0s")
			h := r.newHousehold(2, 2, 5*time.Millisecond)
			r.runFailingSuccessor(fate, exitCode)
			if r.daemon.wait() == 0 {
				t.Error("the old daemon has exited with 0, so no service manager would start another")
			}
			h.expectIntact()
			r.waitUntilSplitting()
		})
	}
}

func TestLostKeeperIsReplacedByOneThatHoldsEverything(t *testing.T) {
	t.Parallel()
	for _, signal := range []unix.Signal{unix.SIGKILL, unix.SIGSTOP} {
		t.Run(unix.SignalName(signal), func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, homePath, "--grace", "0s")
			h := r.newHousehold(2, 2, 5*time.Millisecond)
			r.loseKeeper(signal)
			r.expectLog(`"code": "keeper-lost"`)
			later := r.connect()
			later.exchange(t)
			r.crash(unix.SIGKILL)
			later.exchange(t)
			h.expectIntact()
		})
	}
}

func TestPauseSurvivesCrashesButNotARestart(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, "--grace", "0s")
	open := r.connect()
	r.order("pause")
	for range 2 {
		if r.crash(unix.SIGKILL); !r.status().Paused {
			t.Fatal("the fallback daemon is not paused")
		}
		r.expectPassthrough(waitLimit)
	}
	signalAll(r.gateway.running("run"), unix.SIGTERM)
	r.expectLog("stopped")
	r.startDaemon("--grace", "0s")
	open.exchange(t)
	r.connect().exchange(t)
}
