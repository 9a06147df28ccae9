//go:build linux && !nolab && (amd64 || arm64 || loong64 || ppc64le || riscv64 || s390x)

package shim

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// kernelClock is what BPF programs read: CLOCK_MONOTONIC, without the shift of a
// container's time namespace.
type kernelClock struct{ shift time.Duration }

func newKernelClock() kernelClock {
	offsets, _ := os.ReadFile("/proc/self/timens_offsets") // a kernel without it shifts nothing
	return kernelClock{monotonicShift(string(offsets))}
}

func monotonicShift(offsets string) time.Duration {
	var seconds, nanoseconds int64
	_, _ = fmt.Sscanf(offsets, "monotonic %d %d", &seconds, &nanoseconds) // as above
	return time.Duration(seconds)*time.Second + time.Duration(nanoseconds)
}

func (c kernelClock) now() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // it cannot fail
	return time.Duration(now.Nano()) - c.shift
}
