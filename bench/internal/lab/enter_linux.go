package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/wire"
)

const insideVariable = "HEADGATE_LAB_INSIDE"

// Inside reports whether this process was started by Reenter.
func Inside() bool { return os.Getenv(insideVariable) != "" }

// Self is a command that runs this program again and does not outlive this
// process. It has its own process group, so that Ctrl-C reaches only its parent.
func Self(args ...string) *exec.Cmd {
	return &exec.Cmd{
		Path: "/proc/self/exe", Args: append([]string{os.Args[0]}, args...),
		SysProcAttr: &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true},
	}
}

// Reenter runs this program again, with the same arguments and standard
// streams, as root in a new network namespace. It returns the exit status.
func Reenter(ctx context.Context) (int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	go serveHasten(os.NewFile(uintptr(pair[0]), "inside"))
	theirs := os.NewFile(uintptr(pair[1]), "outside")
	defer theirs.Close()

	// A user namespace refuses BPF, so only those who cannot do without get one.
	cmd := again(ctx, theirs)
	if !mayAdminister() || cmd.Start() != nil {
		cmd = again(ctx, theirs)
		cmd.Env = append(cmd.Env, wire.LabVariable+"=1")
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
		if err := cmd.Start(); err != nil {
			return 0, forbidden(err, readSysctl)
		}
	}
	err = cmd.Wait()
	if cmd.ProcessState == nil || !cmd.ProcessState.Exited() {
		return 0, fmt.Errorf("the lab ended abruptly: %w", err)
	}
	return cmd.ProcessState.ExitCode(), nil
}

// mayAdminister says whether this is root with what the lab and the daemon need.
// In a container it may not be.
func mayAdminister() bool {
	const needed = 1<<unix.CAP_SYS_ADMIN | 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_NET_RAW
	var held [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &held[0])
	return os.Geteuid() == 0 && err == nil && held[0].Effective&needed == needed
}

func again(ctx context.Context, outside *os.File) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "/proc/self/exe")
	cmd.Args = os.Args
	cmd.Env = append(os.Environ(), insideVariable+"=1")
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.ExtraFiles = []*os.File{outside}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Cloneflags: syscall.CLONE_NEWNET}
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	cmd.WaitDelay = 10 * time.Second
	return cmd
}

// ErrForbidden marks a system that does not let this user make namespaces.
var ErrForbidden = errors.New("the lab cannot make its namespaces")

func readSysctl(name string) string {
	value, _ := os.ReadFile(sysctlPath(name)) // each exists only on some kernels
	return strings.TrimSpace(string(value))
}

func sysctlPath(name string) string { return "/proc/sys/" + strings.ReplaceAll(name, ".", "/") }

// forbidden explains why a namespace was refused.
func forbidden(err error, sysctl func(name string) string) error {
	for _, gate := range []struct{ name, shut, open string }{
		{"user.max_user_namespaces", "0", "10000"},
		{"user.max_net_namespaces", "0", "10000"},
		{"kernel.unprivileged_userns_clone", "0", "1"},
		{"kernel.apparmor_restrict_unprivileged_userns", "1", "0"},
	} {
		if sysctl(gate.name) == gate.shut {
			return fmt.Errorf("%w (%w): allow them with `sudo sysctl -w %s=%s`", ErrForbidden, err, gate.name, gate.open)
		}
	}
	fix := "run it with sudo or, in a container, with --privileged"
	switch {
	case errors.Is(err, unix.ENOSPC):
		fix = "raise the sysctls user.max_user_namespaces and user.max_net_namespaces"
	case errors.Is(err, unix.EINVAL):
		fix = "use a kernel built with CONFIG_USER_NS and CONFIG_NET_NS"
	}
	return fmt.Errorf("%w (%w): %s", ErrForbidden, err, fix)
}

// needs names the kernel modules whose absence could have caused err.
func needs(err error, modules string) error {
	for _, absent := range []error{unix.EOPNOTSUPP, unix.ENOENT, unix.EPROTONOSUPPORT, unix.EAFNOSUPPORT} {
		if errors.Is(err, absent) {
			return fmt.Errorf("%w: a kernel module seems to be missing: load it with `sudo modprobe -a %s`", err, modules)
		}
	}
	return err
}
