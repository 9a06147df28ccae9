package lab

import (
	"encoding/binary"
	"fmt"
	"os"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// A privilege does not reach into a user namespace. So the process that called
// Reenter sets priorities for the one inside, which asks over a socket.

// firstExtraFile is the descriptor of that socket inside.
const firstExtraFile = 3

var outside = sync.OnceValue(func() *os.File { return os.NewFile(firstExtraFile, "outside") })

func init() {
	if Inside() {
		unix.CloseOnExec(firstExtraFile)
	}
}

// Hasten gives a process the promptest wake-ups that the user may have, and
// reports whether that is real-time priority. Calls must not overlap.
func Hasten(process *os.Process) (realTime bool) {
	return binary.Write(outside(), binary.NativeEndian, int32(process.Pid)) == nil &&
		binary.Read(outside(), binary.NativeEndian, &realTime) == nil && realTime
}

// serveHasten answers Hasten until the other end closes.
func serveHasten(socket *os.File) {
	defer socket.Close()
	var pid int32
	for binary.Read(socket, binary.NativeEndian, &pid) == nil {
		if binary.Write(socket, binary.NativeEndian, hastenThreads(pid)) != nil {
			return
		}
	}
}

// hastenThreads may fail at each step: the emulator's health shows whether that mattered.
func hastenThreads(pid int32) (realTime bool) {
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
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
