package relay

import (
	"fmt"

	"headgate/bench/internal/link"
)

// A home's worst day.
const dayConnections, dayBusy = 2000, 200

func atLeast(factor float64, of Arm) Target { return Target{AtLeast: true, Factor: factor, Of: of} }
func atMost(factor float64, of Arm) Target  { return Target{Factor: factor, Of: of} }
func upTo(value float64) Target             { return Target{Plus: value} }

func row(key, title, unit string, targets ...Target) Row {
	return Row{Key: key, Title: title, Unit: unit, Targets: targets}
}

func bulkRows(key, load string) []Row {
	return []Row{
		row(key+".rate", load+": throughput", "Mbit/s", atLeast(1, HAProxy), atLeast(0.6, Forwarding)),
		row(key+".cpu", load+": the relay's CPU", "s/GB", atMost(1, HAProxy)),
		row(key+".cpu_with_ends", load+": CPU with the ends'", "s/GB"),
	}
}

func linkRows(key string, d link.Direction) []Row {
	load := "4 " + d.String() + " on the 300/50 link"
	own := 1.3
	if d == link.Up {
		// HAProxy fills the modem's buffer with a few large writes.
		own = 3
	}
	return []Row{
		row(key+".rate", load+": throughput", "Mbit/s"),
		row(key+".cpu", load+": the relay's CPU", "s/GB", atMost(own, HAProxy)),
		row(key+".cpu_with_ends", load+": CPU with the ends'", "s/GB", atMost(1.3, HAProxy)),
	}
}

func openingRows() []Row {
	failures, slowest := row("open.failures", "new connections: failed", "", upTo(0)), row("open.slowest", "new connections: the slowest", "ms", upTo(1000))
	failures.worst, slowest.worst = true, true
	return []Row{
		row("open.rate", "new connections", "/s", atLeast(0.8, HAProxy)), failures, slowest,
		row("open.cpu", "new connections: the relay's CPU for each", "µs"),
	}
}

func latencyRows() []Row {
	return []Row{
		row("first_byte", "time to the first byte", "µs", Target{Factor: 1, Of: Forwarding, Plus: 500}),
		row("round_trip", "round trip of 64 bytes", "µs"),
	}
}

func idleRows(count int) []Row {
	key, load := fmt.Sprintf("idle%d.", count), fmt.Sprintf("%d idle: ", count)
	return []Row{
		// The few that the relay opens for itself may round up.
		row(key+"descriptors", load+"descriptors for each, in one process", "", upTo(2.05)),
		row(key+"all_descriptors", load+"descriptors for each, in all processes", ""),
		row(key+"resident", load+"the relay's memory for each", "KiB", upTo(4)),
		row(key+"slab", load+"the kernel's for each, with the ends'", "KiB"),
		row(key+"open_cpu", load+"CPU to open each", "µs"),
		row(key+"round_trip", load+"round trip beside them", "µs"),
		row(key+"cpu", load+"the relay's CPU", "% of a core", upTo(1)),
	}
}

func emptyRow() Row { return row("empty.resident", "no connections: resident", "MB", upTo(32)) }

func dayRows() []Row {
	load := fmt.Sprintf("%d open, %d busy: ", dayConnections, dayBusy)
	return []Row{
		row("day.rate", load+"throughput", "Mbit/s"),
		row("day.busy", load+"peak memory", "MB", upTo(64)),
		row("day.stalled", load+"the same with all receivers stalled", "MB", upTo(64)),
	}
}
