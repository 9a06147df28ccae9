package proxy

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

const (
	// gcPercent trades a little CPU while connections open for a smaller heap.
	gcPercent = 50
	// After garbageWorthFreeing has been allocated, a period with under
	// calmAllocation shows that the work is over.
	garbageWorthFreeing, calmAllocation = 512 << 10, 16 << 10
	heapPerConnection                   = 3 << 10
)

// tuneRuntime fits Go's runtime to the daemon, and returns how many cores it may use.
var tuneRuntime = sync.OnceValue(func() (cores int) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	// Each core's event loop holds a place while it waits, and so does the governor.
	cores = runtime.GOMAXPROCS(0)
	runtime.GOMAXPROCS(2*cores + 1)
	return cores
})

// trimmer returns the memory that a burst of work has left. The runtime itself
// would take minutes.
type trimmer struct {
	samples           [2]metrics.Sample
	before, trimmedAt uint64
	// open is the most connections seen since the last trim.
	open int64
}

// review is called a few times a second.
func (t *trimmer) review(connections int64) {
	t.samples[0].Name, t.samples[1].Name = "/gc/heap/allocs:bytes", "/gc/heap/live:bytes"
	metrics.Read(t.samples[:])
	allocated, live := t.samples[0].Value.Uint64(), t.samples[1].Value.Uint64()
	t.open = max(t.open, connections)
	garbage := allocated - t.trimmedAt + uint64(t.open-connections)*heapPerConnection
	if allocated-t.before < calmAllocation && garbage > max(garbageWorthFreeing, live/16) {
		debug.FreeOSMemory()
		t.trimmedAt, t.open = allocated, connections
	}
	t.before = allocated
}
