package wire

import (
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
	"kernel.org/pub/linux/libs/security/libcap/psx"
)

// ErrPrivileges says that the kernel has refused a step of the set-up.
var ErrPrivileges = errors.New("not permitted to set up the packet path: run as root outside any user namespace, or grant CAP_NET_ADMIN, CAP_NET_RAW and CAP_SYS_ADMIN")

func capabilities() (header unix.CapUserHeader, sets [2]unix.CapUserData) {
	header.Version = unix.LINUX_CAPABILITY_VERSION_3
	_ = unix.Capget(&header, &sets[0]) // empty sets are refused with the right advice
	return header, sets
}

// LackingCapabilities names those that the set-up needs and this process does not have.
func LackingCapabilities() (names []string) {
	_, sets := capabilities()
	for _, c := range []struct {
		bit  uint32
		name string
	}{{unix.CAP_NET_ADMIN, "CAP_NET_ADMIN"}, {unix.CAP_NET_RAW, "CAP_NET_RAW"}, {unix.CAP_SYS_ADMIN, "CAP_SYS_ADMIN"}} {
		if sets[0].Effective&(1<<c.bit) == 0 {
			names = append(names, c.name)
		}
	}
	return names
}

// DropAdmin gives up CAP_SYS_ADMIN in every thread. With forGood, root does not get it
// back by running a program either.
func DropAdmin(forGood bool) error {
	header, sets := capabilities()
	if forGood && sets[0].Effective&(1<<unix.CAP_SETPCAP) != 0 {
		if _, _, errno := psx.Syscall3(unix.SYS_PRCTL, unix.PR_CAPBSET_DROP, unix.CAP_SYS_ADMIN, 0); errno != 0 {
			return fmt.Errorf("cannot give up CAP_SYS_ADMIN: %w", errno)
		}
	}
	for _, set := range []*uint32{&sets[0].Effective, &sets[0].Permitted, &sets[0].Inheritable} {
		*set &^= 1 << unix.CAP_SYS_ADMIN
	}
	if _, _, errno := psx.Syscall3(unix.SYS_CAPSET, uintptr(unsafe.Pointer(&header)), uintptr(unsafe.Pointer(&sets[0])), 0); errno != 0 {
		return fmt.Errorf("cannot give up CAP_SYS_ADMIN (%w): allow the system call capset", errno)
	}
	return nil
}

// missing explains the kernel's refusal of something that needs modules.
func missing(modules string, err error) error {
	if errors.Is(err, unix.EPERM) {
		return ErrPrivileges
	}
	if errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("its device has gone: %w", err)
	}
	return fmt.Errorf("the kernel lacks a feature that headgate needs (%w): install and load %s", err, modules)
}

// Missing is missing for what others set up in our namespace. A batch of nftables has an
// error for each of its messages, which it reduces to their cause.
func Missing(modules string, err error) error {
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		err = errno
	}
	return missing(modules, err)
}
