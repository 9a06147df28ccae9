package nfq

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

var errPrivileges = errors.New("not permitted to change the firewall: run as root, or grant CAP_NET_ADMIN and CAP_NET_RAW")

func checkPrivileges() error {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if err := unix.Capget(&header, &sets[0]); err != nil {
		return fmt.Errorf("cannot read this process's capabilities: %w", err)
	}
	const needed = 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_NET_RAW
	if sets[0].Effective&needed != needed {
		return errPrivileges
	}
	return nil
}

// missing explains the kernel's refusal of something that needs modules.
func missing(modules string, err error) error {
	if errors.Is(err, unix.EPERM) {
		return errPrivileges
	}
	return fmt.Errorf("the kernel lacks a feature that headgate needs (%w): install and load %s", oneLine(err), modules)
}

// oneLine reduces a batch's errors, one for each of its messages, to their cause.
func oneLine(err error) error {
	var errno unix.Errno
	if errors.As(err, &errno) {
		return errno
	}
	return err
}
