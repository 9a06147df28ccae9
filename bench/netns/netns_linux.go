// Package netns makes the network namespaces of the lab and of the end-to-end tests.
// They have no names. Only descriptors and child processes hold them, so they
// are gone when the process is, however it ends.
package netns

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// Namespace is a network namespace.
type Namespace struct{ file *os.File }

// New makes an empty namespace.
func New() (n *Namespace, err error) {
	err = onThread(func() error { return os.NewSyscallError("unshare", unix.Unshare(unix.CLONE_NEWNET)) }, func() (err error) {
		n, err = Open(threadNamespace)
		return err
	})
	return n, err
}

// Open holds the namespace that a path under /proc names.
func Open(path string) (*Namespace, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	return &Namespace{file}, nil
}

// Close lets go of the namespace.
func (n *Namespace) Close() { n.file.Close() }

// FD names the namespace to netlink.
func (n *Namespace) FD() int { return int(n.file.Fd()) }

// Path names the namespace to other processes.
func (n *Namespace) Path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), n.FD()) }

// Do runs f in the namespace. The sockets and processes that f itself makes stay there.
func (n *Namespace) Do(f func() error) error {
	return onThread(func() error { return os.NewSyscallError("setns", unix.Setns(n.FD(), unix.CLONE_NEWNET)) }, f)
}

// onThread moves a thread to another namespace for f, and brings it back.
// Ending the thread instead would kill the processes that it started.
func onThread(enter, f func() error) (err error) {
	runtime.LockOSThread()
	home, err := os.Open(threadNamespace)
	if err == nil {
		defer home.Close()
		err = enter()
	}
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer func() {
		if stranded := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); stranded != nil {
			err = fmt.Errorf("leaving a namespace: %w", stranded)
			return // locked, so that no other goroutine gets the thread
		}
		runtime.UnlockOSThread()
	}()
	return f()
}

// SysctlPath takes a name like net.ipv4.ip_forward.
func SysctlPath(name string) string { return "/proc/sys/" + strings.ReplaceAll(name, ".", "/") }

// SetSysctl sets one of the namespace's.
func (n *Namespace) SetSysctl(name, value string) error {
	if err := n.Do(func() error { return os.WriteFile(SysctlPath(name), []byte(value), 0) }); err != nil {
		return fmt.Errorf("%w: /proc/sys must be writable: in a container, use --privileged", err)
	}
	return nil
}

// AsRoot makes a new process root in a user namespace of its own.
func AsRoot(process *syscall.SysProcAttr) {
	process.Cloneflags |= syscall.CLONE_NEWUSER
	process.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
	process.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
}
