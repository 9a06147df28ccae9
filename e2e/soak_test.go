//go:build linux

package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

var (
	soakFor         = flag.Duration("soak", 4*time.Second, "the least time for TestSoak")
	soakConnections = flag.Int64("connections", 1000, "the least number of connections for TestSoak")
	soakSeed        = flag.Uint64("seed", 1, "the seed of TestSoak's connections and faults")
)

const (
	// faultSpacing leaves room between faults in which no connection may fail.
	faultSpacing = 8 * time.Second
	// mostUnexcused failures say enough.
	mostUnexcused = 50
	// warmUp is the number of connections after which Go's heap has its working size.
	warmUp = 2000
	// memoryNoise is under eight bytes, the least that can leak, for each connection
	// that the full soak's last daemon serves. Peaks leave about half of it in Go's runtime.
	memoryNoise = 4 * megabyte
	// mostKeeperMemory is for Go's smallest heap and its runtime.
	mostKeeperMemory = 16 * megabyte
)

var soakFlags = []string{"--link", wan.device, "--keepalive", "3s"}

func newSoakRig(t *testing.T) *rig {
	requirePrograms(t, "conntrack")
	r := newRig(t, homePath)
	r.bridgeLAN()
	// What a fault leaves half open must end within the test.
	for setting, value := range map[string]string{"keepalive_intvl": "1", "keepalive_probes": "3", "retries2": "7"} {
		r.gateway.setSysctl("net.ipv4.tcp_"+setting, value)
	}
	return r
}

// TestSoak runs briefly unless its flags say otherwise, as `make soak` does.
func TestSoak(t *testing.T) {
	t.Parallel()
	r := newSoakRig(t)
	tr := r.serveTransactions()
	spacing := *soakFor / time.Duration(*soakConnections) * 9 / 10
	tr.runMany(0, spacing)
	if opened, split := tr.count(); opened == 0 || split > 0 {
		t.Fatalf("without a daemon, %d of %d connections count as split", split, opened)
	}
	for _, route := range tr.routes {
		route.opened.Store(0)
		route.unsplit.Store(0)
	}

	r.startDaemon(soakFlags...)
	descriptors, coldMemory := r.daemon.openDescriptors(), anonymousMemory(t, r.daemon.cmd.Process.Pid)
	goroutines := r.daemon.quitAndCountGoroutines()
	r.startDaemon(soakFlags...)
	tr.runMany(min(warmUp, *soakConnections/2), spacing)
	// Go keeps for good the goroutine records and map space of a peak.
	r.callDeadHosts()
	time.Sleep(dialAllowance / 4)
	r.expectDescriptors(descriptors)
	memory := r.daemon.settledMemory()

	began := time.Now()
	stop := tr.start(spacing)
	defer stop()
	caused := tr.causeFaults()
	stop()
	tr.report(time.Since(began), caused)

	// A handshake that a fault has cut off lasts as long as the kernel's own.
	for until := time.Now().Add(transactionLimit); r.daemon.openDescriptors().others > descriptors.others && time.Now().Before(until); {
		time.Sleep(100 * time.Millisecond)
	}
	r.expectDescriptors(descriptors)
	endMemory, endDescriptors := r.daemon.settledMemory(), r.daemon.openDescriptors()
	keeperMemory := anonymousMemory(t, r.gateway.running("keep")[0])
	if t.Logf("the keeper's memory: %d kB", keeperMemory/kilobyte); keeperMemory > mostKeeperMemory && !builtWithRace() {
		t.Error("the keeper's memory has grown")
	}
	endGoroutines := r.daemon.quitAndCountGoroutines()
	t.Logf("descriptors: %+v, then %+v; goroutines: %d, then %d; memory: %d kB cold, %d kB warm, then %d kB",
		descriptors, endDescriptors, goroutines, endGoroutines, coldMemory/kilobyte, memory/kilobyte, endMemory/kilobyte)
	if endGoroutines != goroutines {
		t.Error("the goroutines have not returned to where they began")
	}
	// The race detector's own memory never shrinks.
	if endMemory > memory+memoryNoise && !builtWithRace() {
		t.Error("the memory has not returned to where it began")
	}
}

// runMany runs at least count transactions, and one for each caller.
func (tr *traffic) runMany(count int64, spacing time.Duration) {
	stop := tr.start(spacing)
	time.Sleep(time.Duration(count+1) * spacing)
	stop()
}

// causeFaults goes through the faults again and again, each time in a new order.
func (tr *traffic) causeFaults() map[string]int {
	r, random, caused := tr.r, rand.New(rand.NewPCG(*soakSeed, 0)), map[string]int{}
	before, _ := tr.count()
	for began := time.Now(); ; {
		for _, i := range random.Perm(len(soakFaults)) {
			f := soakFaults[i]
			// One daemon and one keeper serve the second half, so that their leaks add up.
			if f.effect != harmless && f.effect != harmful && time.Since(began) > *soakFor/2 {
				continue
			}
			time.Sleep(min(faultSpacing, max(*soakFor/60, time.Second)))
			opened, split := tr.count()
			if opened -= before; time.Since(began) > *soakFor && opened >= *soakConnections || tr.unexcused.Load() > mostUnexcused {
				return caused
			}
			if deadline, ok := r.t.Deadline(); ok && time.Until(deadline) < 3*transactionLimit/2 {
				r.t.Errorf("time ran out after %d connections", opened)
				return caused
			}
			waitUntil(r.t, "connections are split", func() bool {
				_, now := tr.count()
				return now > split
			})
			r.t.Logf("%s, after %d connections: %s", time.Now().Format("15:04:05.000"), opened, f.name)
			caused[f.name]++
			switch tr.spare.Store(0); f.effect {
			case harmless, replacing:
				f.cause(r)
			case ofKeeper:
				tr.spare.Store(1)
				f.cause(r)
			case harmful, restarting:
				tr.excuse(func() { f.cause(r) })
			}
		}
	}
}

func (tr *traffic) report(took time.Duration, caused map[string]int) {
	t := tr.r.t
	opened, split := tr.count()
	t.Logf("%d connections in %v, %.1f%% of them split; %d failed during a harmful fault", opened, took.Round(time.Second), percent(split, opened), tr.excused.Load())
	t.Logf("faults: %v", caused)
	for _, route := range tr.routes {
		opened := route.opened.Load()
		share := percent(opened-route.unsplit.Load(), opened)
		t.Logf("%v: %d connections, %.1f%% split", route.path, opened, share)
		// A short run is mostly faults.
		if share == 0 || share < 80 && *soakFor > time.Minute {
			t.Errorf("too few connections of %v were split", route.path)
		}
	}
}

func percent(part, whole int64) float64 { return 100 * float64(part) / float64(max(whole, 1)) }

// settledMemory waits for the lull in which the daemon gives memory back.
func (d *daemon) settledMemory() int64 {
	if !builtWithRace() {
		time.Sleep(3500 * time.Millisecond)
	}
	return anonymousMemory(d.t, d.cmd.Process.Pid)
}

func anonymousMemory(t *testing.T, pid int) (bytes int64) {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	must(t, err)
	_, after, _ := strings.Cut(string(status), "RssAnon:")
	_, err = fmt.Sscan(after, &bytes)
	must(t, err)
	return bytes << 10
}

// quitAndCountGoroutines reads the dump that SIGQUIT causes, less the runtime's own.
func (d *daemon) quitAndCountGoroutines() (count int) {
	d.t.Helper()
	before := d.log()
	d.signal(unix.SIGQUIT)
	d.wait()
	d.gateway.expectOutput(d.gateway.headgate("cleanup"), 0)
	for stack := range strings.SplitSeq(d.log()[len(before):], "\n\n") {
		if strings.HasPrefix(stack, "goroutine ") && strings.Contains(stack, "created by ") && !strings.Contains(stack, "created by runtime.") {
			count++
		}
	}
	if count == 0 {
		d.t.Fatal("the dump names no goroutine")
	}
	must(d.t, os.WriteFile(d.logPath, []byte(before), 0o600)) // or it would count as a crash
	return count
}
