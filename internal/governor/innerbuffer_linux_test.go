package governor

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/cc"
	"headgate/internal/sock"
)

// A buffer under the window that was offered drops segments, and the sender then waits for seconds.
func TestASmallMSSOnTheLinkLeavesRoomForTheInnerLegsSegments(t *testing.T) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(fd)
	var in innerBuffer
	flow := &cc.Flow{MSS: 524, Report: cc.Report{Delivered: 524}, Allowance: cc.Allowance{Window: 524}}
	for step := range 50 {
		segments := innerLeastSegments
		if step == 0 {
			segments = innerFirstSegments
		}
		in.adjust(sock.TCP(fd), flow, budgetAmong(1), 0, false, time.Duration(step)*time.Second)
		if buffer, err := sock.Get(fd, unix.SOL_SOCKET, unix.SO_RCVBUF); err != nil || buffer/2 < segments*ethernetMSS {
			t.Fatalf("step %d: a buffer of %d bytes cannot hold %d full segments: %v", step, buffer, segments, err)
		}
	}
}

func TestASlowLANGetsMoreIntakeThanTheBudgetHas(t *testing.T) {
	const window, slowLAN, fastLAN = 200_000, 1_500_000, 10_000
	if slow, fast := innerBufferFor(window, slowLAN, leastSlack), innerBufferFor(window, fastLAN, leastSlack); slow < window || 2*slow > window+256_000 || fast > window/2+leastSlack {
		t.Errorf("a window of %d gets an intake of %d behind a slow LAN and %d behind a fast one", window, slow, fast)
	}
}
