package lab

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"headgate/bench/netns"
	"headgate/internal/wire"
)

const insideVariable = "HEADGATE_LAB_INSIDE"

// Inside reports whether this process was started by Reenter.
func Inside() bool { return os.Getenv(insideVariable) != "" }

// self is a command that runs this program reexec and does not outlive this
// process. It has its own process group, so that Ctrl-C reaches only its parent.
func self(args ...string) *exec.Cmd {
	return &exec.Cmd{
		Path: "/proc/self/exe", Args: append([]string{os.Args[0]}, args...),
		SysProcAttr: &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true},
	}
}

// Reenter runs this program reexec, with the same arguments and standard
// streams, as root in a new network namespace. It returns the exit status.
func Reenter(ctx context.Context) (int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	go servePriority(os.NewFile(uintptr(pair[0]), "inside"))
	theirs := os.NewFile(uintptr(pair[1]), "outside")
	defer theirs.Close()

	// A user namespace refuses BPF, so only those who cannot do without get one.
	cmd := reexec(ctx, theirs)
	if !mayAdminister() || cmd.Start() != nil {
		cmd = reexec(ctx, theirs)
		cmd.Env = append(cmd.Env, wire.LabVariable+"=1")
		netns.AsRoot(cmd.SysProcAttr)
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

func reexec(ctx context.Context, outside *os.File) *exec.Cmd {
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
	value, _ := os.ReadFile(netns.SysctlPath(name)) // each exists only on some kernels
	return strings.TrimSpace(string(value))
}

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

// A privilege does not reach into a user namespace. So the process that called
// Reenter sets priorities for the one inside, which asks over a socket.

// firstExtraFile is the descriptor of that socket inside.
const firstExtraFile = 3

var outside = sync.OnceValue(func() *os.File { return os.NewFile(firstExtraFile, "outside") })

// asking keeps the requests on that socket apart.
var asking sync.Mutex

func init() {
	if Inside() {
		unix.CloseOnExec(firstExtraFile)
	}
}

// raisePriority gives a process the promptest wake-ups that the user may have, and
// reports whether that is real-time priority.
func raisePriority(process *os.Process) (realTime bool) {
	asking.Lock()
	defer asking.Unlock()
	return binary.Write(outside(), binary.NativeEndian, int32(process.Pid)) == nil &&
		binary.Read(outside(), binary.NativeEndian, &realTime) == nil && realTime
}

// servePriority answers raisePriority until the other end closes.
func servePriority(socket *os.File) {
	defer socket.Close()
	var pid int32
	for binary.Read(socket, binary.NativeEndian, &pid) == nil {
		if binary.Write(socket, binary.NativeEndian, raiseThreads(pid)) != nil {
			return
		}
	}
}

// raiseThreads may fail at each step: the emulator's health shows whether that mattered.
func raiseThreads(pid int32) (realTime bool) {
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		realTime = unix.SchedSetAttr(id, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1}, 0) == nil
		if current, err := unix.SchedGetAttr(id, 0); err == nil && !realTime {
			// Since Linux 6.12, anyone may ask for a short slice, which preempts longer ones.
			current.Runtime = uint64(300 * time.Microsecond)
			_ = unix.SchedSetAttr(id, current, 0)
		}
	}
	return realTime
}
