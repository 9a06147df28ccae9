//go:build linux

package e2e

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/wire"
)

const (
	// patience bounds what should happen at once. It is long because a busy
	// machine must not fail a test.
	patience = 10 * time.Second
	// transferLimit bounds bulk transfers and outside programs.
	transferLimit = 2 * time.Minute

	threadNamespace = "/proc/thread-self/ns/net"
)

// A namespace is one machine's network stack. It has no name, and so
// disappears with the test process however that ends.
type namespace struct {
	t    *testing.T
	file *os.File
}

func newNamespace(t *testing.T) *namespace {
	t.Helper()
	ns := &namespace{t: t}
	must(t, onBorrowedThread(func() (err error) {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("create a network namespace: %w", err)
		}
		ns.file, err = os.Open(threadNamespace)
		return err
	}))
	t.Cleanup(func() { ns.file.Close() })
	return ns
}

// onBorrowedThread lets f change its thread's network namespace.
func onBorrowedThread(f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close()
	defer func() {
		if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
			panic(fmt.Errorf("thread stranded in a test's namespace: %w", err))
		}
	}()
	return f()
}

// enter runs f in the namespace. Sockets and processes that f creates stay there.
func (ns *namespace) enter(f func() error) error {
	return onBorrowedThread(func() error {
		if err := unix.Setns(int(ns.file.Fd()), unix.CLONE_NEWNET); err != nil {
			return err
		}
		return f()
	})
}

// path names the namespace to ip(8).
func (ns *namespace) path() string {
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), ns.file.Fd())
}

// command prepares a program that cannot outlive the test, and that inherits
// no proxy settings or locale. Start it through enter.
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
	err := ns.enter(cmd.Run)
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

// ip runs ip(8) commands, each given without the leading "ip".
func (ns *namespace) ip(commands ...string) {
	ns.t.Helper()
	for _, command := range commands {
		ns.run("ip", strings.Fields(command)...)
	}
}

func (ns *namespace) setSysctl(name, value string) {
	ns.t.Helper()
	must(ns.t, ns.enter(func() error { return os.WriteFile(sysctlPath(name), []byte(value), 0) }))
}

func (ns *namespace) sysctl(name string) string {
	ns.t.Helper()
	var value []byte
	must(ns.t, ns.enter(func() (err error) {
		value, err = os.ReadFile(sysctlPath(name))
		return err
	}))
	return strings.TrimSpace(string(value))
}

func sysctlPath(name string) string {
	return "/proc/sys/" + strings.ReplaceAll(name, ".", "/")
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
		t.Fatalf("waited %v until %s", patience, what)
	}
}

func eventually(done func() bool) bool {
	// The pauses grow, because done often runs a program.
	for start := time.Now(); !done(); time.Sleep(10*time.Millisecond + time.Since(start)/10) {
		if time.Since(start) > patience+*soakFor/15 { // a long soak must outlast a busy spell
			return false
		}
	}
	return true
}
