package gauge

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Process is a process ID.
type Process int

// CPU is the time that all its threads have run, the kernel's work included.
func (p Process) CPU() time.Duration {
	const schedulerClock = 2 // as in clock_getcpuclockid(3)
	var spent unix.Timespec
	_ = unix.ClockGettime(^int32(p)<<3|schedulerClock, &spent) // stopping the arm reports its death
	return time.Duration(spent.Nano())
}

// descriptors lists the paths of those that are open.
func (p Process) descriptors() []string {
	open, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p)) // the pattern is sound
	return open
}

// Slab is the memory of the kernel's own structures, on the whole machine.
func Slab() (int, error) { return kilobytes("/proc/meminfo", "Slab:") }

// kilobytes reads a line like "VmRSS: 12 kB", and returns bytes.
func kilobytes(path, label string) (int, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	words := strings.Fields(string(text))
	at := slices.Index(words, label) + 1
	if at == 0 || at == len(words) {
		return 0, fmt.Errorf("%s has no %s", path, label)
	}
	count, err := strconv.Atoi(words[at])
	return count << 10, err
}

// Accepted counts the TCP connections that have been accepted where the relay's sockets are.
func (r *Relay) Accepted() (count int, err error) {
	err = r.amongSockets(func() error {
		text, err := os.ReadFile("/proc/thread-self/net/snmp")
		if err != nil {
			return err
		}
		// A line of names is followed by a line of values, and both start with "Tcp:".
		if lines := strings.Split(string(text), "\nTcp:"); len(lines) == 3 {
			names, values := strings.Fields(lines[1]), strings.Fields(lines[2])
			if at := slices.Index(names, "PassiveOpens"); at >= 0 && at < len(values) {
				count, err = strconv.Atoi(values[at])
				return err
			}
		}
		return errors.New("/proc/net/snmp has no count of accepted connections")
	})
	return count, err
}

// socketBuffers is the memory that the kernel charges for the packets in the
// relay's TCP sockets, and holds ready for them.
func (r *Relay) socketBuffers() (bytes int, err error) {
	// From inet_diag.h and sock_diag.h.
	const (
		requestSize, answerSize, statesAt, memoryInfo = 56, 72, 4, 7
		received, reserved, unsent                    = 0, 4, 5
	)
	request := make([]byte, requestSize)
	request[0], request[1], request[2] = unix.AF_INET, unix.IPPROTO_TCP, 1<<(memoryInfo-1)
	binary.NativeEndian.PutUint32(request[statesAt:], ^uint32(1<<unix.BPF_TCP_LISTEN))
	var answers []netlink.Message
	err = r.amongSockets(func() error {
		conn, err := netlink.Dial(unix.NETLINK_SOCK_DIAG, nil)
		if err != nil {
			return err
		}
		defer conn.Close()
		answers, err = conn.Execute(netlink.Message{
			Header: netlink.Header{Type: unix.SOCK_DIAG_BY_FAMILY, Flags: netlink.Request | netlink.Dump}, Data: request,
		})
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("listing the relay's sockets: %w: load the module with `sudo modprobe tcp_diag`", err)
	}
	for _, answer := range answers {
		attributes, _ := netlink.UnmarshalAttributes(answer.Data[min(answerSize, len(answer.Data)):]) // a closing socket has none
		for _, a := range attributes {
			if a.Type == memoryInfo && len(a.Data) > 4*unsent {
				for _, field := range []int{received, reserved, unsent} {
					bytes += int(int32(binary.NativeEndian.Uint32(a.Data[4*field:])))
				}
			}
		}
	}
	return bytes, nil
}
