//go:build linux && !nolab && (amd64 || arm64 || loong64 || ppc64le || riscv64 || s390x)

package shim

import (
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
)

// Congestion controls are registered for the whole machine, and before Linux 6.4
// they outlive their process. So a shim is named after the ID of an empty map
// that only its process holds. That makes the name unique, and tells anyone, in
// any namespace, whether the owner lives.

const (
	// namePrefix leaves seven characters, which hold any ID in nameBase.
	namePrefix, nameBase = "headgate", 36
	ownerName            = "headgate_owner"

	registeredFile = "/proc/sys/net/ipv4/tcp_available_congestion_control"
)

func claimName() (owner *ebpf.Map, name string, err error) {
	owner, err = ebpf.NewMap(&ebpf.MapSpec{Name: ownerName, Type: ebpf.Array, KeySize: 4, ValueSize: 1, MaxEntries: 1})
	if err != nil {
		return nil, "", err
	}
	info, err := owner.Info()
	if err != nil {
		return owner, "", err
	}
	id, _ := info.ID() // every kernel with BTF has IDs
	return owner, namePrefix + strconv.FormatUint(uint64(id), nameBase), nil
}

// isOrphan says whether name is that of a shim whose process is known to be gone.
func isOrphan(name string) bool {
	suffix, ours := strings.CutPrefix(name, namePrefix)
	id, err := strconv.ParseUint(suffix, nameBase, 32)
	if !ours || err != nil {
		return false
	}
	owner, err := ebpf.NewMapFromID(ebpf.MapID(id))
	if err == nil {
		owner.Close()
	}
	return errors.Is(err, os.ErrNotExist)
}

// Sweep unregisters the shims of killed processes. It needs CAP_SYS_ADMIN, and
// does nothing without it: an orphan is inert, and in no new shim's way.
func Sweep() {
	registered, _ := os.ReadFile(registeredFile)
	orphans := slices.DeleteFunc(strings.Fields(string(registered)), func(name string) bool { return !isOrphan(name) })
	if len(orphans) == 0 {
		return
	}
	for id, err := ebpf.MapGetNextID(0); err == nil; id, err = ebpf.MapGetNextID(id) {
		m, err := ebpf.NewMapFromID(id)
		if err != nil {
			continue
		}
		if info, err := m.Info(); err == nil && info.Type == ebpf.StructOpsMap && slices.Contains(orphans, info.Name) {
			unregister(m)
		}
		m.Close()
	}
}

// unregister fails only if there is no registration of the old kind to remove.
func unregister(ops *ebpf.Map) { _ = ops.Delete(uint32(0)) }
