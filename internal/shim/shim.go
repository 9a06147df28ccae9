//go:build linux && !nolab && (amd64 || arm64 || loong64 || ppc64le || riscv64 || s390x)

package shim

import (
	"fmt"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/cilium/ebpf/ringbuf"

	"headgate/cc"
	"headgate/internal/sock"
)

const (
	leaseTerm = time.Second
	// renewAfter leaves most of a lease for a late tick.
	renewAfter = leaseTerm / 4
	// largestWindow, in segments, keeps the programs' arithmetic within 64 bits.
	largestWindow = 1 << 20
)

// Shim is one registered congestion control.
type Shim struct {
	// OnRefusal, unless it is nil, hears why a socket could not be attached.
	OnRefusal func(error)

	name    string
	owner   *ebpf.Map
	objects *ebpf.Collection
	// link is nil on a kernel that cannot tie a registration to a process.
	link link.Link

	clock   kernelClock
	ring    *ringbuf.Reader
	record  ringbuf.Record
	sockets map[uint32]*Socket
	lastID  uint32
}

// Name is what the kernel and ss(8) call the shim.
func (s *Shim) Name() string { return s.name }

// Socket is a TCP socket that the shim controls.
type Socket struct {
	shim      *Shim
	fd        int32
	lease     lease
	renewedAt time.Duration

	totals totals
}

// Attach takes over a connected socket, with a window in segments.
// If it returns nil, the socket keeps the controller that it had.
func (s *Shim) Attach(fd, window int, now time.Duration) *Socket {
	for s.lastID++; s.sockets[s.lastID] != nil; {
		s.lastID++
	}
	k := &Socket{shim: s, fd: int32(fd), lease: lease{ID: s.lastID}}
	if err := k.takeOver(window, now); err != nil {
		if s.OnRefusal != nil {
			s.OnRefusal(err)
		}
		return nil
	}
	s.sockets[k.lease.ID] = k
	return k
}

func (k *Socket) takeOver(window int, now time.Duration) error {
	info, err := sock.ReadInfo(int(k.fd))
	if err != nil {
		return fmt.Errorf("asking about the socket: %w", err)
	}
	k.totals.delivered = info.Acked // the kernel counts our SYN as a byte
	k.totals.midway = info.Acked > 1
	if err := k.renew(window, now); err != nil {
		return fmt.Errorf("storing a window with the socket: %w", err)
	}
	if err := sock.SetController(int(k.fd), k.shim.name); err != nil {
		return fmt.Errorf("choosing the congestion control %s: %w", k.shim.name, err)
	}
	return nil
}

// Detach ends the reports. What the socket has yet to send leaves under its last lease.
func (k *Socket) Detach() { delete(k.shim.sockets, k.lease.ID) }

// SetWindow takes segments. It must be called again within a second, or the window lapses.
func (k *Socket) SetWindow(window int, now time.Duration) {
	window = min(window, largestWindow)
	before := int(k.lease.Window)
	if window == before && now-k.renewedAt < renewAfter {
		return
	}
	// A renewal fails when memory is short. The next call tries again.
	if k.renew(window, now) == nil && window > before {
		sock.Push(int(k.fd))
	}
}

func (k *Socket) renew(window int, now time.Duration) error {
	next := lease{ID: k.lease.ID, Window: uint32(min(max(window, 1), largestWindow)), Expires: k.shim.clock.now() + leaseTerm}
	if err := k.shim.objects.Maps[leasesMap].Put(&k.fd, &next); err != nil {
		return err
	}
	k.lease, k.renewedAt = next, now
	return nil
}

// Read hands the kernel's events to their sockets. Their times are put on the clock that shows now.
func (s *Shim) Read(now time.Duration) {
	kernelNow := s.clock.now()
	for s.ring.ReadInto(&s.record) == nil {
		e := decode(s.record.RawSample)
		if k := s.sockets[e.id]; k != nil {
			e.at = now - max(kernelNow-e.at, 0)
			k.totals.add(e)
		}
	}
}

// Take returns what Read has found since the last Take, all but Repeated. The
// samples are valid until the next Read.
func (k *Socket) Take() cc.Report { return k.totals.take() }
