//go:build linux

package e2e

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"headgate/bench/netns"
	"headgate/internal/wire"
)

const (
	// waitLimit bounds what should happen at once. It is long because a busy
	// machine must not fail a test.
	waitLimit = 10 * time.Second
	// transferLimit bounds bulk transfers and outside programs.
	transferLimit = 2 * time.Minute
)

// A namespace is one machine's network stack.
type namespace struct {
	*netns.Namespace
	t *testing.T
}

func newNamespace(t *testing.T) *namespace {
	t.Helper()
	ns, err := netns.New()
	must(t, err)
	t.Cleanup(ns.Close)
	return &namespace{ns, t}
}

// command prepares a program that cannot outlive the test, and that inherits
// no proxy settings or locale. Start it through Do.
func (ns *namespace) command(name string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 2*transferLimit+4**soakFor)
	ns.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Env = []string{"PATH=", wire.LabVariable + "=" + os.Getenv(wire.LabVariable)}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// try runs a program to its end and returns all that it printed.
func (ns *namespace) try(name string, args ...string) (string, error) {
	var out bytes.Buffer
	cmd := ns.command(name, args...)
	cmd.Stdout, cmd.Stderr = &out, &out
	err := ns.Do(cmd.Run)
	return out.String(), err
}

// run is try for a program that must succeed.
func (ns *namespace) run(name string, args ...string) string {
	ns.t.Helper()
	out, err := ns.try(name, args...)
	if err != nil {
		ns.t.Fatalf("%s %s: %v\n%s", name, strings.Join(args, " "), err, out)
	}
	return out
}

// ip runs ip(8) commands, each given without the leading "ip". Several share a
// process, unless they have options.
func (ns *namespace) ip(commands ...string) {
	ns.t.Helper()
	if len(commands) == 1 || slices.ContainsFunc(commands, func(command string) bool { return command[0] == '-' }) {
		for _, command := range commands {
			ns.run("ip", strings.Fields(command)...)
		}
		return
	}
	var out bytes.Buffer
	cmd := ns.command("ip", "-batch", "-")
	cmd.Stdin, cmd.Stderr = strings.NewReader(strings.Join(commands, "\n")), &out
	if err := ns.Do(cmd.Run); err != nil {
		ns.t.Fatalf("ip %q: %v\n%s", commands, err, &out)
	}
}

func (ns *namespace) setSysctl(name, value string) {
	ns.t.Helper()
	must(ns.t, ns.SetSysctl(name, value))
}

func (ns *namespace) sysctl(name string) string {
	ns.t.Helper()
	var value []byte
	must(ns.t, ns.Do(func() (err error) {
		value, err = os.ReadFile(netns.SysctlPath(name))
		return err
	}))
	return strings.TrimSpace(string(value))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// waitUntil polls until done reports true.
func waitUntil(t *testing.T, what string, done func() bool) {
	t.Helper()
	if !eventually(done) {
		t.Fatalf("waited %v until %s", waitLimit, what)
	}
}

func eventually(done func() bool) bool {
	// The pauses grow, because done often runs a program.
	for start := time.Now(); !done(); time.Sleep(10*time.Millisecond + time.Since(start)/10) {
		if time.Since(start) > waitLimit+*soakFor/15 { // a long soak must outlast a busy spell
			return false
		}
	}
	return true
}
