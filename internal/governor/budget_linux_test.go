package governor

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/sock"
)

func TestOverheadIsReviewedRarelyAndOnlyAfterBytes(t *testing.T) {
	for perTick, want := range map[int][2]int{0: {0, 0}, 100_000: {30, 40}} {
		// Its share stays, as no socket answers, so each review says that it took place.
		o, reviews := overhead{share: 0.5}, 0
		for now := time.Duration(0); now < time.Minute; now += busyTick {
			if o.review(sock.TCP(-1), perTick, now) {
				reviews++
			}
		}
		if reviews < want[0] || reviews > want[1] {
			t.Errorf("%d bytes a tick: %d reviews in a minute, want from %d to %d", perTick, reviews, want[0], want[1])
		}
	}
}

func TestReviewLeavesASocketWithDensePacketsAsItWas(t *testing.T) {
	c, peer := loopbackConn(t)
	fd := c.legs.Link
	_, err := peer.Write(make([]byte, 20_000))
	must(t, err)
	for began := time.Now(); sock.Unread(fd) == 0 && time.Since(began) < 10*time.Second; {
		time.Sleep(time.Millisecond)
	}
	must(t, c.link.SetReceiveBuffer(100_000))
	must(t, sock.ClampWindow(fd, 50_000))
	options := func() (values [4]int) {
		for i, name := range []int{unix.SO_RCVBUF, unix.SO_RCVLOWAT, unix.SO_BUF_LOCK} {
			values[i], _ = sock.Get(fd, unix.SOL_SOCKET, name) // an old kernel has no lock to tell of
		}
		values[3], _ = sock.Get(fd, unix.SOL_TCP, unix.TCP_WINDOW_CLAMP)
		return values
	}
	var o overhead
	if before := options(); o.review(c.link, reviewBytes, 0) || options() != before {
		t.Errorf("an overhead of %v, and the options went from %v to %v", o.share, before, options())
	}
}
