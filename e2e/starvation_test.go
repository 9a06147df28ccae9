//go:build linux

package e2e

import (
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
)

// quota is a cgroup that holds one process, and limits its CPU.
type quota struct {
	t         *testing.T
	directory string
	// file takes the limit, and unlimited is the value for none.
	file, unlimited string
}

// newQuota moves a process into a cgroup of its own, which goes with the test.
func newQuota(t *testing.T, pid int, stop func()) *quota {
	t.Helper()
	var refusals error
	for _, q := range []*quota{{t, "/sys/fs/cgroup/cpu", "cpu.cfs_quota_us", "-1"}, {t, "/sys/fs/cgroup", "cpu.max", "max"}} {
		// Beneath a root that is no cgroup, a plain directory would be made.
		_, err := os.Stat(filepath.Join(q.directory, "cgroup.procs"))
		if err == nil {
			q.directory, err = os.MkdirTemp(q.directory, "headgate-test-")
		}
		if err == nil {
			t.Cleanup(func() {
				stop()
				must(t, os.Remove(q.directory))
			})
			err = errors.Join(q.write(q.file, q.unlimited), q.write("cgroup.procs", strconv.Itoa(pid)))
		}
		if err == nil {
			return q
		}
		refusals = errors.Join(refusals, err)
	}
	t.Skipf("needs root and a cgroup with the cpu controller: %v", refusals)
	return nil
}

func (q *quota) write(file, value string) error {
	return os.WriteFile(filepath.Join(q.directory, file), []byte(value), 0)
}

// limit allows the given microseconds in each 100 ms.
func (q *quota) limit(microseconds string) { must(q.t, q.write(q.file, microseconds)) }

func TestStarvedDaemonLetsConnectionsPassUntilThereIsRoom(t *testing.T) {
	r := newSplittingRig(t, homePath, "--starved", "pass", "--grace", "0s")
	q := newQuota(t, r.daemon.cmd.Process.Pid, r.daemon.finish)
	defer q.limit(q.unlimited)
	bulk, quiet := r.connect(), r.connect()

	q.limit("5000")
	var transfer sync.WaitGroup
	defer transfer.Wait()
	defer bulk.close()
	transfer.Go(func() { _, _ = io.Copy(bulk.responder, payload(100_000*megabyte)) })
	transfer.Go(func() { _, _ = io.Copy(io.Discard, bulk.initiator) })
	r.expectLog("the CPU cannot keep up")
	passed := r.open(net.Dialer{})
	passed.exchange(t)
	if r.isSplit(passed.source()) {
		t.Error("a starved daemon split a connection")
	}
	quiet.exchange(t)
	waitUntil(t, "SYNs no longer wait for the daemon", func() bool {
		before := r.status().Links[0].Passed["short of CPU"]
		r.open(net.Dialer{}).close()
		return r.status().Links[0].Passed["short of CPU"] == before
	})

	bulk.close()
	q.limit(q.unlimited)
	r.expectLog("the CPU has room again")
	r.waitUntilSplitting()
	passed.exchange(t)
}

func TestStarvedDaemonStillHoldsASubscriberToItsPlan(t *testing.T) {
	p := newProvider(t, "192.0.2.3")
	list := writeList(t, "name,prefixes,down\nnorth,192.0.2.3,"+ceiling+"\n")
	p.startDaemon("--link", lan.device, "--subscribers", subscriberPools, "--subscriber-list", list, "--starved", "pass", "--grace", "0s")
	q := newQuota(t, p.daemon.cmd.Process.Pid, p.daemon.finish)
	defer q.limit(q.unlimited)
	bulk := p.connectFrom("192.0.2.2", 0)
	q.limit("5000")
	startCutFlood(t, bulk, true)
	p.expectLog("the CPU cannot keep up")
	passed := p.connectFrom("192.0.2.3", 0)
	p.expectNotSplit(passed.source())
	expectHeldBack(t, []*flood{startCutFlood(t, passed, true)}, true)
}
