package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/mdlayher/netlink"
	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"headgate/bench/netns"
)

// ProcessCPU is the time that all threads of a process have run, the kernel's work included.
func ProcessCPU(pid int) time.Duration {
	const schedulerClock = 2 // as in clock_getcpuclockid(3), which is finer than /proc
	var spent unix.Timespec
	_ = unix.ClockGettime(^int32(pid)<<3|schedulerClock, &spent) // stopping the process reports its death
	return time.Duration(spent.Nano())
}

// CPU is that of the emulators, and of this process with the loads.
func (l *Lab) CPU() time.Duration {
	spent := ProcessCPU(os.Getpid())
	for _, e := range l.emulators {
		spent += ProcessCPU(e.cmd.Process.Pid)
	}
	return spent
}

// Slab is the bytes of the kernel's own structures, on the whole machine.
func Slab() (int, error) {
	proc, _ := procfs.NewDefaultFS() // reading meets the same failure
	memory, err := proc.Meminfo()
	if err != nil || memory.SlabBytes == nil {
		return 0, errors.Join(errors.New("/proc/meminfo does not give the slabs"), err)
	}
	return int(*memory.SlabBytes), nil
}

// Cores is how the whole machine has spent its time, in seconds.
type Cores struct {
	idle, stolen, total float64
	count               int
	at                  time.Time
}

// ReadCores has no times where /proc does not tell.
func ReadCores() Cores {
	proc, _ := procfs.NewDefaultFS()
	stat, _ := proc.Stat()
	t := stat.CPUTotal
	return Cores{t.Idle + t.Iowait, t.Steal, t.User + t.Nice + t.System + t.Idle + t.Iowait + t.IRQ + t.SoftIRQ + t.Steal, len(stat.CPU), time.Now()}
}

// IdleSince is a share from 0 to 1. It is 1 if no tick was counted.
func (c Cores) IdleSince(earlier Cores) float64 {
	if c.total <= earlier.total {
		return 1
	}
	return (c.idle - earlier.idle) / (c.total - earlier.total)
}

// BusySince counts cores. It takes away the idle time, which the kernel clocks, as it only samples the rest.
func (c Cores) BusySince(earlier Cores) float64 {
	return max(float64(c.count)-(c.idle+c.stolen-earlier.idle-earlier.stolen)/c.at.Sub(earlier.at).Seconds(), 0)
}

// Relay is all the processes of a program that carries connections.
type Relay struct {
	processes []procfs.Proc
	// inNamespace runs a function where the connections' sockets are.
	inNamespace func(func() error) error
}

// GatewayRelay is one process on the gateway.
func (l *Lab) GatewayRelay(pid int) (*Relay, error) {
	process, err := procfs.NewProc(pid)
	return &Relay{[]procfs.Proc{process}, l.Gateway.Do}, err
}

// DaemonRelay is the daemon and its keeper, which is its only child. It is nil in passthrough.
func (l *Lab) DaemonRelay() (*Relay, error) {
	if l.daemon == nil {
		return nil, nil
	}
	pid, r := l.daemon.cmd.Process.Pid, &Relay{inNamespace: l.inDaemonsNamespace}
	all, err := procfs.AllProcs()
	for _, p := range all {
		if stat, _ := p.Stat(); p.PID == pid || stat.PPID == pid {
			r.processes = append(r.processes, p)
		}
	}
	if len(r.processes) < 2 {
		return nil, errors.Join(errors.New("the daemon has no keeper"), err)
	}
	return r, nil
}

// inDaemonsNamespace holds that namespace no longer than f, so that it ends with the daemon.
func (l *Lab) inDaemonsNamespace(f func() error) error {
	gateway, _ := os.Readlink(l.Gateway.Path())
	for path, target := range descriptors(l.daemon.cmd.Process.Pid) {
		if strings.HasPrefix(target, "net:") && target != gateway {
			n, err := netns.Open(path)
			if err != nil {
				return err
			}
			defer n.Close()
			return n.Do(f)
		}
	}
	return errors.New("the daemon holds no namespace of its own")
}

// descriptors maps the path of each that a process has open to what it is.
func descriptors(pid int) map[string]string {
	open := map[string]string{}
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid)) // the pattern is sound
	for _, path := range paths {
		open[path], _ = os.Readlink(path)
	}
	return open
}

// CPU is that of all its processes. A nil relay has used none.
func (r *Relay) CPU() (spent time.Duration) {
	if r == nil {
		return 0
	}
	for _, p := range r.processes {
		spent += ProcessCPU(p.PID)
	}
	return spent
}

// Resident is the bytes of each process's own pages, and of the program that they
// share, as the one that has read most of it has it. Proportional sizes would
// charge a part of the program to the lab, which runs it too.
func (r *Relay) Resident() (int, error) {
	var own, program uint64
	for _, p := range r.processes {
		status, err := p.NewStatus()
		if err != nil {
			return 0, err
		}
		own, program = own+status.VmRSS-status.RssFile, max(program, status.RssFile)
	}
	return int(own + program), nil
}

// Descriptors counts those of all its processes, and those of the one that has most,
// which is what a descriptor limit applies to.
func (r *Relay) Descriptors() (all, most int) {
	for _, p := range r.processes {
		count, _ := p.FileDescriptorsLen() // a process that has ended has none
		all, most = all+count, max(most, count)
	}
	return all, most
}

// Accepted counts the TCP connections that have been accepted where the relay's sockets are.
func (r *Relay) Accepted() (count int, err error) {
	err = r.inNamespace(func() error {
		thread, _ := procfs.NewProc(unix.Gettid()) // reading meets the same failure
		counters, err := thread.Snmp()
		if err != nil || counters.PassiveOpens == nil {
			return errors.Join(errors.New("/proc/net/snmp has no count of accepted connections"), err)
		}
		count = int(*counters.PassiveOpens)
		return nil
	})
	return count, err
}

// Buffers is the bytes that the kernel holds in its sockets and pipes.
func (r *Relay) Buffers() (int, error) {
	bytes, err := r.socketBuffers()
	seen := map[string]bool{}
	for _, p := range r.processes {
		for path, target := range descriptors(p.PID) {
			if strings.HasPrefix(target, "pipe:") && !seen[target] {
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
	err = r.inNamespace(func() error {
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
