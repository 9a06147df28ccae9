//go:build linux && !nolab && (amd64 || arm64 || loong64 || ppc64le || riscv64 || s390x)

package shim

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"
)

func TestALargerWindowIsFilledWithoutAnAcknowledgement(t *testing.T) {
	f := newFlow(t, loaded(t, Load), 3)
	f.setLoss(true)
	f.send(50)
	// A tail probe may add one segment.
	if sent := f.info().Unacked; sent != 3 && sent != 4 {
		t.Fatalf("%d segments left under a window of 3", sent)
	}
	f.socket.SetWindow(30, f.now())
	if info := f.info(); info.Unacked != 30 && info.Unacked != 31 && info.Retransmits == 0 {
		t.Fatalf("%d segments left under a window of 30", info.Unacked)
	}
}

func TestEachAcknowledgementIsReportedToItsOwnSocket(t *testing.T) {
	s := loaded(t, Load)
	f, other := newFlow(t, s, 2), newFlow(t, s, 2)
	other.send(3)
	f.send(40)
	f.awaitDelivery(40)
	f.expectWindow(2)
	other.awaitDelivery(3)
	if got := [2]int{f.seen.Delivered, other.seen.Delivered}; got != [2]int{40 * mss, 3 * mss} {
		t.Errorf("delivered %v", got)
	}
	// Tail probes stretch some windows, and the kernel does not time a repeat.
	if len(f.seen.Samples) < 10 {
		t.Errorf("%d samples of 20 windows", len(f.seen.Samples))
	}
	for _, sample := range f.seen.Samples {
		if sample.At <= 0 || sample.At > f.now() || sample.RTT <= 0 || sample.RTT > f.now() {
			t.Errorf("%+v, by %v", sample, f.now())
		}
	}
}

func TestALossIsReportedAndLeavesTheWindowAlone(t *testing.T) {
	f := newFlow(t, loaded(t, Load), 40)
	f.setLoss(true)
	f.send(2)
	f.setLoss(false)
	f.send(8)
	f.awaitDelivery(10)
	if f.seen.TimedOut {
		t.Log("the machine paused, and a timeout came first")
	} else if f.seen.Lost < 1 || f.seen.Lost > 3 || f.seen.InFlight < mss || f.seen.InFlight > 10*mss {
		t.Errorf("two of ten segments were lost, but the reports say %+v", f.seen)
	}
	f.send(1)
	f.awaitDelivery(11)
	f.expectWindow(40)
}

func TestATimeoutIsReportedAndSendsOneSegment(t *testing.T) {
	f := newFlow(t, loaded(t, Load), 40)
	f.setLoss(true)
	f.send(20)
	f.await("the timer fires", func() bool { return f.seen.TimedOut })
	f.socket.SetWindow(41, f.now())
	f.expectWindow(1)
	f.setLoss(false)
	f.awaitDelivery(20)
	if got := f.info().Snd_cwnd; got < 10 || got > 30 {
		t.Errorf("20 segments of slow start led to a window of %d", got)
	}
}

func TestALapseOrASilenceRestartsTheWindow(t *testing.T) {
	s := loaded(t, Load)
	lapsed, small, silent, steady := newFlow(t, s, 50), newFlow(t, s, 2), newFlow(t, s, 50), newFlow(t, s, 50)
	for steady.now() < leaseTerm+renewAfter {
		for _, f := range []*flow{lapsed, small, steady} {
			f.send(1)
			f.discard()
		}
		for _, f := range []*flow{silent, steady} {
			f.socket.SetWindow(50, f.now())
		}
		time.Sleep(20 * time.Millisecond)
	}
	silent.setLoss(true) // so that no acknowledgement adds to the window
	for f, want := range map[*flow]uint32{lapsed: fallbackWindow, small: 2, silent: fallbackWindow, steady: 50} {
		f.send(1)
		f.expectWindow(want)
	}

	silent.setLoss(false)
	lapsed.socket.SetWindow(50, lapsed.now())
	if got := lapsed.info().Snd_cwnd; got > 2*fallbackWindow {
		t.Errorf("a renewal raised the window to %d at once", got)
	}
	for _, f := range []*flow{lapsed, silent} {
		f.await("the window is back", func() bool {
			f.send(1)
			f.discard()
			return f.info().Snd_cwnd == 50
		})
	}
}

func TestThePacingRateStaysAheadOfTheWindow(t *testing.T) {
	f := newFlow(t, loaded(t, Load), 2)
	f.send(2)
	f.awaitDelivery(2)
	f.socket.SetWindow(500, f.now())
	f.send(1)
	f.awaitDelivery(3)
	info := f.info()
	if rate := 500 * mss * 1_000_000 / uint64(info.Rtt+1); info.Pacing_rate < rate || info.Pacing_rate > 5*rate {
		t.Errorf("paced at %d bytes a second, where the window allows %d", info.Pacing_rate, rate)
	}
}

func loadUnlinked() (*Shim, error) { return load(false) }

func TestCloseUnregistersOnlyItsOwn(t *testing.T) {
	for name, load := range map[string]func() (*Shim, error){"as this kernel can": Load, "as before Linux 6.4": loadUnlinked} {
		t.Run(name, func(t *testing.T) {
			first, second := loaded(t, load), loaded(t, load)
			f := newFlow(t, first, 20)
			first.Close()
			if isRegistered(t, first.Name()) || !isRegistered(t, second.Name()) {
				t.Errorf("closing %s must unregister it, and not %s", first.Name(), second.Name())
			}
			f.send(5)
			if _, err := unix.Read(f.receiver, make([]byte, mss)); err != nil {
				t.Errorf("a socket that outlives its shim: %v", err)
			}
		})
	}
}

func TestSweepTakesTheDeadAndSparesTheLiving(t *testing.T) {
	dead, living := loaded(t, loadUnlinked), loaded(t, loadUnlinked)
	// A kill closes the descriptors, and does no more.
	dead.owner.Close()
	Sweep()
	if isRegistered(t, dead.Name()) || !isRegistered(t, living.Name()) {
		t.Errorf("%s must go and %s must stay", dead.Name(), living.Name())
	}
}

func TestOtherControllersAreNoOrphans(t *testing.T) {
	for _, name := range []string{"cubic", "bbr", "headgate", "headgate_x", "headgate-1", "headgatezzzzzzz"} {
		if isOrphan(name) {
			t.Errorf("%s would be swept", name)
		}
	}
}

func TestAKernelThatLacksAFieldIsRefusedByItsName(t *testing.T) {
	builder, err := btf.NewBuilder([]btf.Type{&btf.Struct{Name: "inet_connection_sock"}}, nil)
	must(t, err)
	kernel, err := builder.Spec()
	must(t, err)
	if _, err := readLayout(kernel); err == nil || !strings.Contains(err.Error(), "icsk_ca_priv") || strings.Contains(err.Error(), "\n") {
		t.Errorf("want one line that names the first missing field, got: %v", err)
	}
}

func TestAttachLeavesAnUnsuitableSocketOut(t *testing.T) {
	s := loaded(t, Load)
	udp, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	must(t, err)
	defer unix.Close(udp)
	s.OnRefusal = func(cause error) { err = cause }
	if s.Attach(udp, 10, time.Second) != nil || !errors.Is(err, unix.EOPNOTSUPP) || len(s.sockets) > 0 {
		t.Errorf("%v, with %d sockets attached", err, len(s.sockets))
	}
}

func TestATimeNamespaceIsAllowedFor(t *testing.T) {
	for offsets, want := range map[string]time.Duration{
		"": 0,
		"monotonic           0         0\nboottime            7         0\n": 0,
		"monotonic          -2 500000000\nboottime            7         0\n": -1500 * time.Millisecond,
	} {
		if got := monotonicShift(offsets); got != want {
			t.Errorf("%q gave %v, want %v", offsets, got, want)
		}
	}
}
