//go:build linux

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// restAfter is the silence after which the daemon leaves a connection alone, with room to spare.
const restAfter = 5 * time.Second

// socketReads counts the daemon's looks at its sockets while f runs.
func (d *daemon) socketReads(f func()) int {
	d.t.Helper()
	trace := filepath.Join(d.t.TempDir(), "trace")
	strace := exec.CommandContext(d.t.Context(), "strace", "-f", "-e", "trace=getsockopt,ioctl,sendmsg", "-o", trace, "-p", strconv.Itoa(d.cmd.Process.Pid))
	must(d.t, strace.Start())
	read := func() string {
		text, _ := os.ReadFile(trace)
		return string(text)
	}
	// The heartbeat asks for flowtables all the time.
	waitUntil(d.t, "strace is attached", func() bool { return strings.Contains(read(), "sendmsg") })
	f()
	must(d.t, strace.Process.Signal(os.Interrupt))
	_ = strace.Wait() // it ends by the signal
	return strings.Count(read(), "getsockopt(") + strings.Count(read(), "SIOC")
}

func TestRestingConnectionsCostNoSystemCallAndMissNothing(t *testing.T) {
	requirePrograms(t, "strace")
	requireRealRoot(t)
	t.Parallel()
	r := newSplittingRig(t, homePath)
	probed, cut := r.connect(), r.connect()
	probed.silence(t)
	cut.silence(t)
	time.Sleep(restAfter)
	if calls := r.daemon.socketReads(func() { time.Sleep(1500 * time.Millisecond) }); calls > 0 {
		t.Errorf("idle connections took %d system calls", calls)
	}

	atServer := r.server.tapTCP("accept")
	if calls := r.daemon.socketReads(func() {
		probeEvery(t, probed.initiator, time.Second)
		waitUntil(t, "a keepalive crosses", atServer.sawPackets)
	}); calls == 0 {
		t.Error("strace saw nothing of a look, so the test proves nothing")
	}

	reset(t, cut.initiator)
	expectEnd(t, cut.responder, unix.ECONNRESET)
	probed.exchange(t)
}
