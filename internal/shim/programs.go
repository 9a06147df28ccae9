//go:build linux && !nolab && (amd64 || arm64 || loong64 || ppc64le || riscv64 || s390x)

package shim

import (
	"slices"
	"time"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

const (
	// fallbackWindow is the first window of any TCP (RFC 6928), in segments.
	fallbackWindow = 10
	// idleAfter is the least retransmission timeout of RFC 6298.
	idleAfter = time.Second
	// leastBurst is the kernel's default for min_tso_segs.
	leastBurst = 2
	// pacingScale turns window × MSS ÷ srtt_us, which counts eighths of a
	// microsecond, into twice the sending rate in bytes per second.
	pacingScale = 2 * 8 * 1_000_000

	// These are from the kernel's enum tcp_ca_state.
	stateCWR, stateLoss = 2, 4

	leasesMap, eventsMap = "leases", "events"
)

// A lease is what the daemon stores with a socket.
type lease struct {
	// ID is repeated in the socket's events.
	ID uint32
	// Window counts segments.
	Window uint32
	// Expires is on the kernel's clock.
	Expires time.Duration
}

const leaseSize = 16

var leaseID, leaseWindow, leaseExpires = field{0, asm.Word}, field{4, asm.Word}, field{8, asm.DWord}

const eventSize = 40

// The programs build an event on their stack, at these places.
var (
	eventAt        = field{0 - eventSize, asm.DWord} // on the kernel's clock
	eventDelivered = field{8 - eventSize, asm.DWord}
	eventID        = field{16 - eventSize, asm.Word}
	eventRTT       = field{20 - eventSize, asm.Word} // microseconds
	eventLost      = field{24 - eventSize, asm.Word}
	eventTimeouts  = field{28 - eventSize, asm.Word}
	eventInFlight  = field{32 - eventSize, asm.DWord}
)

// These registers survive calls.
const (
	socket     = asm.R6
	stored     = asm.R7 // the socket's lease, or zero
	now        = asm.R8
	newlyAcked = asm.R9 // segments
)

// programs are named for their members of tcp_congestion_ops.
func (l *layout) programs() map[string]asm.Instructions {
	// The kernel asks for a threshold before a recovery, and for a window after a
	// needless one. Neither is its to choose.
	unchanged := asm.Instructions{
		argument(0).load(socket, asm.R1),
		l.window.load(asm.R0, socket),
		asm.Return(),
	}
	programs := map[string]asm.Instructions{
		"init":         slices.Concat(begin(), l.adopt(), findLease(), l.noteActivity(), l.applyWindow(), end(0)),
		"cong_control": slices.Concat(begin(), l.readSample(), findLease(), l.noteActivity(), l.applyWindow(), l.report(), end(0)),
		"set_state":    slices.Concat(begin(), l.noteState(), findLease(), l.report(), end(0)),
		"ssthresh":     unchanged,
		"undo_cwnd":    unchanged,
	}
	// Without this hook a new window waits for the next acknowledgement, which is a
	// round trip away if the last window left as one burst.
	if l.hasSendHook {
		programs["min_tso_segs"] = slices.Concat(begin(), findLease(), l.applyWindow(), end(leastBurst))
	}
	return programs
}

// begin leaves the context in R1.
func begin() asm.Instructions {
	return asm.Instructions{
		argument(0).load(socket, asm.R1),
		asm.Mov.Imm(newlyAcked, 0),
		asm.Mov.Imm(asm.R2, -1),
		eventRTT.store(asm.RFP, asm.R2),
	}
}

func end(result int32) asm.Instructions {
	return asm.Instructions{asm.Mov.Imm(asm.R0, result).WithSymbol("end"), asm.Return()}
}

// adopt forgets what came before the shim: a lost SYN, and BBR's pacing, which
// outlives BBR in Linux 6.1.
func (l *layout) adopt() asm.Instructions {
	return asm.Instructions{
		asm.Mov.Imm(asm.R2, 0),
		l.pacingStatus.store(socket, asm.R2),
		l.lost.load(asm.R3, socket),
		asm.Sub.Reg(asm.R2, asm.R3),
		l.extraLosses.store(socket, asm.R2),
	}
}

func (l *layout) readSample() asm.Instructions {
	return asm.Instructions{
		l.sample.load(asm.R1, asm.R1),
		l.newlyAcked.load(newlyAcked, asm.R1),
		l.rtt.load(asm.R2, asm.R1),
		eventRTT.store(asm.RFP, asm.R2),
	}
}

// noteState counts a timeout, but not its repeats. It counts CWR as a loss: that
// is an ECN echo, a drop in our own queue, or a loss that a tail probe repaired.
func (l *layout) noteState() asm.Instructions {
	const next, previous, count = asm.R2, asm.R3, asm.R4
	return asm.Instructions{
		argument(1).load(next, asm.R1),
		asm.And.Imm(next, 0xff),
		l.state.load(previous, socket),
		l.state.store(socket, next),
		asm.JEq.Reg(next, previous, "end"),
		asm.JEq.Imm(next, stateLoss, "timeout"),
		asm.JNE.Imm(next, stateCWR, "find"),
		l.extraLosses.load(count, socket),
		asm.Add.Imm(count, 1),
		l.extraLosses.store(socket, count),
		asm.Ja.Label("find"),
		l.timeouts.load(count, socket).WithSymbol("timeout"),
		asm.Add.Imm(count, 1),
		l.timeouts.store(socket, count),
	}
}

func findLease() asm.Instructions {
	return asm.Instructions{
		asm.FnKtimeGetNs.Call().WithSymbol("find"),
		asm.Mov.Reg(now, asm.R0),
		asm.LoadMapPtr(asm.R1, 0).WithReference(leasesMap),
		asm.Mov.Reg(asm.R2, socket),
		asm.Mov.Imm(asm.R3, 0),
		asm.Mov.Imm(asm.R4, 0),
		asm.FnSkStorageGet.Call(),
		asm.Mov.Reg(stored, asm.R0),
	}
}

func (l *layout) noteActivity() asm.Instructions {
	return asm.Instructions{l.activeAt.store(socket, now)}
}

// applyWindow sets the leased window at once, unless the socket has lost its
// clock of acknowledgements: by a timeout, a silence or a lapsed lease. A whole
// window would then leave as one burst, so it is climbed to as in slow start.
func (l *layout) applyWindow() asm.Instructions {
	const window, limit, a = asm.R1, asm.R2, asm.R3
	return asm.Instructions{
		l.window.load(limit, socket),
		asm.Mov.Imm(window, fallbackWindow),
		asm.JEq.Imm(stored, 0, "restart"),
		leaseWindow.load(window, stored),
		leaseExpires.load(a, stored),
		asm.JGT.Reg(now, a, "restart"),
		l.state.load(a, socket),
		asm.JEq.Imm(a, stateLoss, "climb"),
		l.outstanding.load(a, socket),
		asm.JNE.Imm(a, 0, "clocked"),
		l.activeAt.load(a, socket),
		asm.Add.Imm(a, int32(idleAfter)),
		asm.JGT.Reg(now, a, "restart"),
		l.climbing.load(a, socket).WithSymbol("clocked"),
		asm.JEq.Imm(a, 0, "chosen"),
		asm.Ja.Label("climb"),

		asm.Add.Reg(limit, newlyAcked).WithSymbol("restart"),
		asm.JLE.Imm(limit, fallbackWindow, "limited"),
		asm.Mov.Imm(limit, fallbackWindow),
		asm.Ja.Label("limited"),
		asm.Add.Reg(limit, newlyAcked).WithSymbol("climb"),
		asm.Mov.Imm(a, 1).WithSymbol("limited"),
		l.climbing.store(socket, a),
		asm.JGT.Reg(window, limit, "short"),
		asm.Mov.Imm(a, 0),
		l.climbing.store(socket, a),
		asm.Ja.Label("chosen"),
		asm.Mov.Reg(window, limit).WithSymbol("short"),
		l.window.store(socket, window).WithSymbol("chosen"),

		// The kernel leaves the pacing rate to us. It sizes bursts by it, and the
		// qdisc fq enforces it, so it must stay ahead of the window.
		l.mss.load(a, socket),
		asm.Mul.Reg(window, a),
		asm.Mul.Imm(window, pacingScale),
		l.smoothedRTT.load(a, socket),
		asm.Add.Imm(a, 1),
		asm.Div.Reg(window, a),
		l.pacingRate.store(socket, window),
	}
}

// report wakes nobody: the daemon empties the ring on each tick.
func (l *layout) report() asm.Instructions {
	const a, b, mss, sacked = asm.R1, asm.R2, asm.R3, asm.R4
	return asm.Instructions{
		asm.JEq.Imm(stored, 0, "end"),
		eventAt.store(asm.RFP, now),
		leaseID.load(a, stored),
		eventID.store(asm.RFP, a),
		l.mss.load(mss, socket),
		l.sacked.load(sacked, socket),
		asm.Mul.Reg(sacked, mss),
		l.acked.load(a, socket),
		asm.Add.Reg(a, sacked),
		eventDelivered.store(asm.RFP, a),
		l.outstanding.load(a, socket),
		asm.Mul.Reg(a, mss),
		asm.Sub.Reg(a, sacked),
		eventInFlight.store(asm.RFP, a),
		l.lost.load(a, socket),
		l.extraLosses.load(b, socket),
		asm.Add.Reg(a, b),
		eventLost.store(asm.RFP, a),
		l.timeouts.load(a, socket),
		eventTimeouts.store(asm.RFP, a),

		asm.LoadMapPtr(asm.R1, 0).WithReference(eventsMap),
		asm.Mov.Reg(asm.R2, asm.RFP),
		asm.Add.Imm(asm.R2, -eventSize),
		asm.Mov.Imm(asm.R3, eventSize),
		asm.Mov.Imm(asm.R4, unix.BPF_RB_NO_WAKEUP),
		asm.FnRingbufOutput.Call(),
	}
}
