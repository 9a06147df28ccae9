//go:build linux && !nolab && (amd64 || arm64 || loong64 || ppc64le || riscv64 || s390x)

package shim

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
	"github.com/cilium/ebpf/link"
	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sys/unix"
)

const (
	// ringSize holds 11,000 events: 130 ms of a gigabit with every segment acknowledged.
	ringSize = 512 << 10
	opsMap   = "ops"
	// nameSize is TCP_CA_NAME_MAX.
	nameSize = 16
	// license is one that the kernel accepts for a congestion control.
	license = "Dual MIT/GPL"
)

// Load registers a new shim with the kernel. Its errors name a cause and a fix.
func Load() (*Shim, error) {
	// Reading the kernel's types takes several megabytes, once.
	defer debug.FreeOSMemory()
	s, err := load(true)
	if errors.Is(err, unix.EINVAL) {
		s, err = load(false) // before Linux 6.4
	}
	if err == nil || errors.Is(err, errNoBTF) || errors.Is(err, errNotPermitted) {
		return s, err
	}
	return nil, fmt.Errorf("the kernel refused the shim (%w): it needs Linux 6.0 or later with CONFIG_BPF_JIT", err)
}

var (
	errNoBTF        = errors.New("the kernel has no BTF: use one built with CONFIG_DEBUG_INFO_BTF")
	errNotPermitted = errors.New("BPF is not permitted: run as root outside any user namespace, or grant CAP_BPF and CAP_PERFMON")
)

// load ties the registration to this process if linked is set.
func load(linked bool) (_ *Shim, err error) {
	s := &Shim{clock: newKernelClock(), sockets: map[uint32]*Socket{}}
	defer func() {
		if err != nil {
			s.Close()
		}
		if errors.Is(err, unix.EPERM) {
			err = errNotPermitted
		}
	}()
	// Without this file the kernel has no types of its own to check the programs by.
	if _, err := os.Stat("/sys/kernel/btf/vmlinux"); err != nil {
		return nil, errNoBTF
	}
	if s.owner, s.name, err = claimName(); err != nil {
		return nil, err
	}
	types := btf.NewCache()
	kernel, err := types.Kernel()
	if err != nil {
		return nil, err
	}
	l, err := readLayout(kernel)
	if err != nil {
		return nil, err
	}
	if s.objects, err = ebpf.NewCollectionWithOptions(l.collection(s.name, linked), ebpf.CollectionOptions{Cache: types}); err != nil {
		return nil, err
	}
	if linked {
		if s.link, err = link.AttachStructOps(link.StructOpsOptions{Map: s.objects.Maps[opsMap]}); err != nil {
			return nil, err
		}
	}
	if s.ring, err = ringbuf.NewReader(s.objects.Maps[eventsMap]); err != nil {
		return nil, err
	}
	s.ring.SetDeadline(time.Unix(1, 0)) // never wait
	return s, nil
}

func (l *layout) collection(name string, linked bool) *ebpf.CollectionSpec {
	word := &btf.Int{Name: "u32", Size: 4}
	ops := &btf.Struct{Name: opsType, Size: nameSize, Members: []btf.Member{
		{Name: "name", Type: &btf.Array{Index: word, Type: &btf.Int{Name: "char", Size: 1}, Nelems: nameSize}},
	}}
	spec := &ebpf.CollectionSpec{Programs: map[string]*ebpf.ProgramSpec{}}
	for hook, instructions := range l.programs() {
		spec.Programs[hook] = &ebpf.ProgramSpec{
			Name: hook, Type: ebpf.StructOps, AttachTo: opsType + ":" + hook, Instructions: instructions, License: license,
		}
		ops.Members = append(ops.Members, btf.Member{Name: hook, Type: &btf.Pointer{Target: &btf.Void{}}, Offset: btf.Bits(8 * ops.Size)})
		ops.Size += 8
	}
	value := make([]byte, ops.Size)
	copy(value, name)

	spec.Maps = map[string]*ebpf.MapSpec{
		leasesMap: {
			Name: "headgate_leases", Type: ebpf.SkStorage, Flags: unix.BPF_F_NO_PREALLOC,
			KeySize: 4, Key: word, ValueSize: leaseSize, Value: &btf.Array{Index: word, Type: word, Nelems: leaseSize / 4},
		},
		eventsMap: {Name: "headgate_events", Type: ebpf.RingBuf, MaxEntries: ringSize},
		opsMap: {
			Name: name, Type: ebpf.StructOpsMap, MaxEntries: 1,
			KeySize: 4, Key: word, ValueSize: ops.Size, Value: ops, Contents: []ebpf.MapKV{{Key: uint32(0), Value: value}},
		},
	}
	if linked {
		spec.Maps[opsMap].Flags = unix.BPF_F_LINK
	}
	return spec
}

// Close unregisters the shim. Sockets that still use it fall back when their leases end.
func (s *Shim) Close() {
	if s == nil {
		return
	}
	if s.ring != nil {
		s.ring.Close()
	}
	if s.link != nil {
		s.link.Close()
	} else if s.objects != nil {
		unregister(s.objects.Maps[opsMap])
	}
	if s.objects != nil {
		s.objects.Close()
	}
	s.owner.Close()
}
