package emulator

import (
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// raisePriority asks for prompt wake-ups for every thread, present and future,
// and reports whether they got real-time priority.
func raisePriority() (realTime bool) {
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0) // Health shows it if any of this mattered
	threads, _ := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		realTime = unix.SchedSetAttr(id, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1}, 0) == nil
		if current, err := unix.SchedGetAttr(id, 0); err == nil && !realTime {
			// Since Linux 6.12, anyone may ask for a short slice, which preempts longer ones.
			current.Runtime = uint64(300 * time.Microsecond)
			_ = unix.SchedSetAttr(id, current, 0)
		}
	}
	return realTime
}
