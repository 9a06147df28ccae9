package gauge

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"headgate/bench/internal/lab"
)

// Relay is all the processes of a program that carries connections.
type Relay struct {
	processes []Process
	// amongSockets runs a function in the namespace that has the connections' sockets.
	amongSockets func(func() error) error
}

// Single is a relay of one process, with its sockets in a namespace.
func Single(p Process, in *lab.Namespace) *Relay { return &Relay{[]Process{p}, in.Do} }

// Headgate is a daemon and its keeper.
func Headgate(d *lab.Daemon) (*Relay, error) {
	keeper, err := d.KeeperPID()
	return &Relay{[]Process{Process(d.PID()), Process(keeper)}, d.InWire}, err
}

// CPU is that of all its processes. A nil relay has used none.
func (r *Relay) CPU() (spent time.Duration) {
	if r == nil {
		return 0
	}
	for _, p := range r.processes {
		spent += p.CPU()
	}
	return spent
}

// Resident is the bytes of each process's own pages, and of the program that they
// share, as the one that has read most of it has it. Proportional sizes would
// charge a part of the program to the lab, which runs it too.
func (r *Relay) Resident() (int, error) {
	own, program := 0, 0
	for _, p := range r.processes {
		status := fmt.Sprintf("/proc/%d/status", p)
		all, allErr := kilobytes(status, "VmRSS:")
		mapped, err := kilobytes(status, "RssFile:")
		if err := errors.Join(allErr, err); err != nil {
			return 0, err
		}
		own, program = own+all-mapped, max(program, mapped)
	}
	return own + program, nil
}

// Descriptors counts those of all its processes, and those of the one that has most,
// which is what a descriptor limit applies to.
func (r *Relay) Descriptors() (all, most int) {
	for _, p := range r.processes {
		count := len(p.descriptors())
		all, most = all+count, max(most, count)
	}
	return all, most
}

// Buffers is the bytes that the kernel holds in its sockets and pipes.
func (r *Relay) Buffers() (int, error) {
	bytes, err := r.socketBuffers()
	seen := map[string]bool{}
	for _, p := range r.processes {
		for _, path := range p.descriptors() {
			if target, _ := os.Readlink(path); strings.HasPrefix(target, "pipe:") && !seen[target] {
				seen[target] = true
				bytes += waitingIn(path)
			}
		}
	}
	return bytes, err
}

func waitingIn(pipe string) int {
	fd, err := unix.Open(pipe, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0 // it has been closed since
	}
	defer unix.Close(fd)
	waiting, _ := unix.IoctlGetUint32(fd, unix.TIOCINQ)
	return int(waiting)
}
