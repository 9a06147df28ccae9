package check

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/wire"
	"headgate/nfq"
)

// dryRunTimeout allows for a slow router that has to load every module.
const dryRunTimeout = time.Minute

// DryRun is the process that Run starts to try the kernel. It writes what is lacking.
func DryRun(w io.Writer) error {
	if interfaces, err := net.Interfaces(); err != nil || len(interfaces) == 0 || interfaces[0].Flags&net.FlagUp != 0 {
		return errors.New("this is for `headgate check`, which runs it in a new network namespace")
	}
	var lacking []string
	if err := nfq.DryRun(); errors.Is(err, wire.ErrPrivileges) {
		return err
	} else if err != nil {
		lacking = strings.Split(err.Error(), "\n")
	}
	if fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err == nil {
		_ = unix.Close(fd)
	} else {
		lacking = append(lacking, fmt.Sprintf("the kernel has no packet sockets (%v): install and load af_packet", err))
	}
	return json.NewEncoder(w).Encode(lacking)
}

func kernel(ctx context.Context, arguments []string) []Finding {
	lacking, err := dryRun(ctx, arguments)
	switch {
	case err != nil:
		return []Finding{{
			Level: Skipped, Message: fmt.Sprintf("Its features are tried in a new network namespace, which failed: %v.", err),
			Fix: "Check as root. Where that fails too, `headgate run` names any module that is missing.",
		}}
	case lacking != nil:
		return []Finding{{
			Level: Failure, Message: "It cannot do all that headgate needs.", Details: lacking,
			Fix: "Load each module with modprobe. On OpenWrt, install its kmod package first. After an upgrade of the kernel, reboot.",
		}}
	}
	return nil
}

// dryRun uses a process, whose end discards the namespace and all in it.
func dryRun(ctx context.Context, arguments []string) (lacking []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, dryRunTimeout)
	defer cancel()
	self := exec.CommandContext(ctx, "/proc/self/exe", arguments...)
	self.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET}
	answer, err := self.Output()
	if err != nil {
		return nil, err
	}
	err = json.Unmarshal(answer, &lacking)
	return lacking, err
}
