//go:build linux && !nolab && (amd64 || arm64 || loong64 || ppc64le || riscv64 || s390x)

package shim

import (
	"errors"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/cc"
)

const mss = 1000

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// loaded skips only for what the machine lacks, never for a program that the kernel refuses.
func loaded(t *testing.T, load func() (*Shim, error)) *Shim {
	t.Helper()
	s, err := load()
	if errors.Is(err, errNoBTF) || errors.Is(err, errNotPermitted) {
		t.Skip(err)
	}
	must(t, err)
	t.Cleanup(s.Close)
	return s
}

func isRegistered(t *testing.T, name string) bool {
	t.Helper()
	names, err := os.ReadFile(registeredFile)
	must(t, err)
	return slices.Contains(strings.Fields(string(names)), name)
}

// A flow is a connection over the loopback of a network namespace of its own,
// whose sender is on the shim.
type flow struct {
	t                *testing.T
	shim             *Shim
	socket           *Socket
	sender, receiver int
	began            time.Time
	// seen sums up the reports.
	seen cc.Report
}

func newFlow(t *testing.T, s *Shim, window int) *flow {
	t.Helper()
	f := &flow{t: t, shim: s, began: time.Now()}
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends in its namespace
		done <- f.connect()
	}()
	must(t, <-done)
	t.Cleanup(func() { must(t, errors.Join(unix.Close(f.sender), unix.Close(f.receiver))) })
	s.OnRefusal = func(err error) { t.Fatal(err) }
	f.socket = s.Attach(f.sender, window, f.now())
	return f
}

func (f *flow) connect() (err error) {
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return err
	}
	listener, listenErr := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0)
	defer unix.Close(listener)
	f.sender, err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0)
	lo, loErr := unix.NewIfreq("lo")
	lo.SetUint16(unix.IFF_UP)
	address := &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: 5001}
	const timestamps = 12
	if err := errors.Join(listenErr, err, loErr,
		unix.IoctlIfreq(listener, unix.SIOCSIFFLAGS, lo),
		unix.SetsockoptInt(listener, unix.SOL_TCP, unix.TCP_MAXSEG, mss+timestamps),
		unix.SetsockoptInt(f.sender, unix.SOL_TCP, unix.TCP_NODELAY, 1),
		unix.SetsockoptInt(f.sender, unix.SOL_SOCKET, unix.SO_SNDBUF, 100*mss),
		unix.SetsockoptLinger(f.sender, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}),
		unix.Bind(listener, address), unix.Listen(listener, 1), unix.Connect(f.sender, address),
	); err != nil {
		return err
	}
	f.receiver, _, err = unix.Accept(listener)
	return err
}

func (f *flow) now() time.Duration { return time.Since(f.began) }

func (f *flow) send(segments int) {
	f.t.Helper()
	_, err := unix.Write(f.sender, make([]byte, segments*mss))
	must(f.t, err)
}

// discard reads what has arrived, if anything has.
func (f *flow) discard() {
	_, _, _ = unix.Recvfrom(f.receiver, make([]byte, 100*mss), unix.MSG_DONTWAIT)
}

// setLoss makes the receiver drop all that arrives, or nothing.
func (f *flow) setLoss(all bool) {
	f.t.Helper()
	verdict := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: 1 << 20}
	if all {
		verdict.K = 0
	}
	must(f.t, unix.SetsockoptSockFprog(f.receiver, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: 1, Filter: &verdict}))
}

func (f *flow) info() *unix.TCPInfo {
	f.t.Helper()
	info, err := unix.GetsockoptTCPInfo(f.sender, unix.SOL_TCP, unix.TCP_INFO)
	must(f.t, err)
	return info
}

// await collects reports, and renews the lease, until done.
func (f *flow) await(what string, done func() bool) {
	f.t.Helper()
	for deadline := time.Now().Add(10 * time.Second); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			f.t.Fatalf("waited in vain until %s: %+v", what, f.seen)
		}
		f.shim.Read(f.now())
		r := f.socket.Take()
		f.seen = cc.Report{
			Delivered: f.seen.Delivered + r.Delivered, Samples: append(f.seen.Samples, r.Samples...),
			Lost: f.seen.Lost + r.Lost, TimedOut: f.seen.TimedOut || r.TimedOut, InFlight: max(f.seen.InFlight, r.InFlight),
		}
		f.socket.SetWindow(int(f.socket.lease.Window), f.now())
	}
}

func (f *flow) awaitDelivery(segments int) {
	f.t.Helper()
	f.await("all is delivered", func() bool { return f.seen.Delivered >= segments*mss && f.info().Unacked == 0 })
}

func (f *flow) expectWindow(want uint32) {
	f.t.Helper()
	if got := f.info().Snd_cwnd; got != want {
		f.t.Fatalf("the kernel's window is %d, want %d", got, want)
	}
}
