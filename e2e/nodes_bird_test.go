//go:build linux

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

const providerFiles = "../deploy/provider"

// A router is a machine that forwards, filters by strict reverse path, and runs BIRD.
type router struct {
	*namespace
	role string
	// etcBird and runBird stand for /etc/bird and /run/bird.
	etcBird, runBird string
	killBird         func()
}

func newRouter(t *testing.T, role, machine string) *router {
	t.Helper()
	r := &router{namespace: newNamespace(t), role: role, etcBird: t.TempDir(), runBird: t.TempDir()}
	must(t, os.CopyFS(r.etcBird, os.DirFS(providerFiles)))
	must(t, os.Symlink("machine-"+machine+".conf", filepath.Join(r.etcBird, "machine.conf")))
	must(t, os.MkdirAll("/run/bird", 0o755)) // in the tests' private /run
	r.ip("link set lo up")
	r.setSysctl("net.ipv4.ip_forward", "1")
	r.setSysctl("net.ipv6.conf.all.forwarding", "1")
	r.setSysctl("net.ipv4.conf.all.rp_filter", "1")
	return r
}

// program prepares one that sees this machine's /run/bird, and finds the shipped scripts and headgate.
func (r *router) program(args ...string) *exec.Cmd {
	const script = `mount -n --bind "$0" /run/bird && exec "$@"`
	cmd := r.command("unshare", append([]string{"--mount", "sh", "-c", script, r.runBird}, args...)...)
	cmd.Env = []string{"GORACE=atexit_sleep_ms=0", "PATH=" + r.etcBird + ":" + os.Getenv("PATH")}
	return cmd
}

func (r *router) startBird() {
	r.t.Helper()
	must(r.t, os.Symlink(os.Getenv(binaryVariable), filepath.Join(r.etcBird, "headgate")))
	var log strings.Builder
	bird := r.program("bird", "-d", "-c", filepath.Join(r.etcBird, r.role+".conf"))
	bird.Stdout, bird.Stderr = &log, &log
	must(r.t, r.Do(bird.Start))
	r.killBird = sync.OnceFunc(func() {
		_ = bird.Process.Kill() // a bad configuration has ended it already
		_ = bird.Wait()
	})
	r.t.Cleanup(func() {
		if r.t.Failed() {
			r.t.Logf("BIRD on the %s:\n%s%s", r.role, r.ask("show protocols"), r.ask("show bfd sessions"))
		}
		if r.killBird(); r.t.Failed() {
			r.t.Logf("its log:\n%s", &log)
		}
	})
	waitUntil(r.t, "BIRD answers", func() bool { return strings.Contains(r.ask("show status"), "up and running") })
}

// ask returns BIRD's answer to a command, or why there is none.
func (r *router) ask(command string) string {
	answer, _ := r.output(r.program("birdc", command))
	return answer
}

// waitForBFD matters because BGP comes up first, and finds a dead neighbor only slowly.
func (r *router) waitForBFD() {
	r.t.Helper()
	waitUntil(r.t, "BFD is up on the "+r.role, func() bool { return strings.Count(r.ask("show bfd sessions"), " Up ") == 4 })
}

// start runs a program that must succeed.
func (r *router) start(args ...string) (wait func()) {
	r.t.Helper()
	var out strings.Builder
	cmd := r.program(args...)
	cmd.Stdout, cmd.Stderr = &out, &out
	must(r.t, r.Do(cmd.Start))
	return func() {
		r.t.Helper()
		if err := cmd.Wait(); err != nil {
			r.t.Fatalf("%v: %v\n%s", args, err, &out)
		}
	}
}

// silence drops all that the matching interfaces would send or receive, and leaves their carriers up.
func (r *router) silence(devices string) (restore func()) {
	r.t.Helper()
	r.run("nft", strings.ReplaceAll(`table inet silence {
		chain in { type filter hook prerouting priority -500; iifname DEVICES drop; }
		chain out { type filter hook postrouting priority -500; oifname DEVICES drop; }
	}
	table arp silence {
		chain out { type filter hook output priority 0; oifname DEVICES drop; }
	}`, "DEVICES", devices))
	return func() { r.run("nft", "delete table inet silence; delete table arp silence") }
}
