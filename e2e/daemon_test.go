//go:build linux

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"headgate/internal/keeper"
)

// A daemon is one `headgate run` on a rig's gateway. Its PATH is empty, so
// every test also shows that it needs no outside program.
type daemon struct {
	t       *testing.T
	gateway *namespace
	cmd     *exec.Cmd
	logPath string
	exited  chan struct{}
}

var readyLine = regexp.MustCompile(`(?m)^.*\bready\b.*\n`)

// newDaemon prepares a daemon without starting it. Unless the flags say otherwise it
// splits however busy the other tests keep the machine.
func (r *rig) newDaemon(flags ...string) *daemon {
	return &daemon{
		t:       r.t,
		gateway: r.gateway,
		cmd:     r.gateway.command(os.Getenv(binaryVariable), append([]string{"run", "--starved", "split", "--history", r.history}, flags...)...),
		logPath: filepath.Join(r.t.TempDir(), "stderr"),
		exited:  make(chan struct{}),
	}
}

// startDaemon returns once the daemon is splitting.
func (r *rig) startDaemon(flags ...string) *daemon {
	r.t.Helper()
	return r.start(r.newDaemon(flags...))
}

// startSupervised starts a daemon that gets no stand-in.
func (r *rig) startSupervised(flags ...string) *daemon {
	r.t.Helper()
	d := r.newDaemon(flags...)
	d.cmd.Env = append(d.cmd.Env, keeper.SupervisedVariable+"=1")
	return r.start(d)
}

func (r *rig) start(d *daemon) *daemon {
	r.t.Helper()
	d.launch(r.gateway)
	waitUntil(r.t, "headgate is ready", func() bool { return d.hasExited() || readyLine.MatchString(d.log()) })
	if d.hasExited() {
		r.t.Fatalf("headgate did not start: %v", d.cmd.ProcessState)
	}
	r.daemon = d
	r.t.Cleanup(func() {
		// Everything passes through after a crash, which could go unnoticed.
		if d.hasExited() && strings.Contains(d.log(), "goroutine ") {
			r.t.Error("headgate crashed")
		}
	})
	return d
}

func (d *daemon) launch(gateway *namespace) {
	d.t.Helper()
	stderr, err := os.Create(d.logPath)
	must(d.t, err)
	defer stderr.Close()
	d.cmd.Stderr = stderr
	// The race runtime would otherwise add a second to every exit.
	d.cmd.Env = append(d.cmd.Env, "GORACE=atexit_sleep_ms=0")
	must(d.t, gateway.Do(d.cmd.Start))
	go func() {
		_ = d.cmd.Wait() // the outcome is in ProcessState
		close(d.exited)
	}()
	d.t.Cleanup(func() {
		d.finish()
		// A keeper or a stand-in may be left.
		if len(gateway.processes()) > 0 {
			_, _ = gateway.try(os.Getenv(binaryVariable), "cleanup")
		}
	})
}

// finish holds every test's daemon to a clean exit with no data race.
func (d *daemon) finish() {
	if !d.hasExited() {
		_ = d.cmd.Process.Signal(syscall.SIGCONT)
		// After SIGTERM its connections would wait for a restart.
		_ = d.cmd.Process.Signal(syscall.SIGINT)
		if !eventually(d.hasExited) {
			_ = d.cmd.Process.Signal(syscall.SIGQUIT) // dumps the goroutines into the log
			<-d.exited
		}
		if !d.cmd.ProcessState.Success() {
			d.t.Errorf("headgate after SIGINT: %v", d.cmd.ProcessState)
		}
	}
	if strings.Contains(d.log(), "DATA RACE") {
		d.t.Error("the race detector found a race in headgate")
	}
	if d.t.Failed() {
		d.t.Logf("headgate's log:\n%s", d.log())
	}
}

func (d *daemon) hasExited() bool {
	select {
	case <-d.exited:
		return true
	default:
		return false
	}
}

func (d *daemon) signal(sig syscall.Signal) {
	d.t.Helper()
	must(d.t, d.cmd.Process.Signal(sig))
}

// wait returns the exit code, which is -1 after death by a signal.
func (d *daemon) wait() int {
	d.t.Helper()
	waitUntil(d.t, "headgate exits", d.hasExited)
	return d.cmd.ProcessState.ExitCode()
}

// stop sends SIGTERM and expects a clean exit.
func (d *daemon) stop() {
	d.t.Helper()
	d.signal(syscall.SIGTERM)
	if code := d.wait(); code != 0 {
		d.t.Fatalf("headgate exited with %d after SIGTERM", code)
	}
}

func (d *daemon) log() string {
	d.t.Helper()
	text, err := os.ReadFile(d.logPath)
	must(d.t, err)
	return string(text)
}

// without has the daemon lack a capability, as setpriv(1) spells it.
func (d *daemon) without(capability string) *daemon {
	requirePrograms(d.t, "setpriv")
	d.cmd = d.gateway.command("setpriv", append([]string{"--bounding-set", "-" + capability, "--inh-caps", "-all"}, d.cmd.Args...)...)
	return d
}

// starts counts the daemon's own, and those of its stand-ins.
func (d *daemon) starts() int { return len(readyLine.FindAllString(d.log(), -1)) }
