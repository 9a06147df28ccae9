package governor

import (
	"errors"
	"net"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/cc"
	"headgate/internal/sock"
)

// loopbackConn is a Conn of a governor that does not run, and the peer of its link leg.
func loopbackConn(t *testing.T) (*Conn, net.Conn) {
	t.Helper()
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	listener, err := config.Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	peer, dialErr := net.Dial("tcp", listener.Addr().String())
	accepted, err := listener.Accept()
	must(t, errors.Join(dialErr, err))
	defer accepted.Close()
	fd, detachErr := sock.Detach(accepted.(*net.TCPConn))
	info, infoErr := sock.ReadInfo(fd)
	poller, err := sock.NewPoller()
	must(t, errors.Join(detachErr, infoErr, err))
	t.Cleanup(func() {
		peer.Close()
		sock.Close(fd)
		poller.Close()
	})
	g := New(Config{}, &kernel{epoch: time.Now(), poller: poller})
	c := newConn(g, Legs{Link: fd, Inner: fd}, info)
	g.place(c)
	return c, peer
}

func TestOnlyAHeavyConnectionIsLookedAtOnEachTick(t *testing.T) {
	for bytes, want := range map[int]int{10: 4, 1448: 100} {
		c, _ := loopbackConn(t)
		looks, began := 0, c.polledAt
		for tick := range 100 {
			now := began + time.Duration(tick+1)*busyTick
			if c.download.Wrote(bytes, false); !c.measure(now) {
				t.Fatal("a connection that moves bytes is not busy")
			}
			if c.polledAt == now {
				looks++
			}
		}
		if looks != want {
			t.Errorf("%d bytes a tick: %d looks in 100 ticks, want %d", bytes, looks, want)
		}
		if c.measure(began + time.Minute) {
			t.Errorf("%d bytes a tick: still busy a minute later", bytes)
		}
	}
}

func TestBufferNeverShrinksBelowWhatItHoldsAndHasOffered(t *testing.T) {
	c, peer := loopbackConn(t)
	fd, flow := c.legs.Link, &cc.Flow{MSS: 1448, Allowance: cc.Allowance{Window: 100_000}}
	c.download.set(flow, c.info, budgetAmong(1), true)
	const unread = 60_000
	_, err := peer.Write(make([]byte, unread))
	must(t, err)
	for began := time.Now(); sock.Unread(fd) < unread; time.Sleep(time.Millisecond) {
		if time.Since(began) > 10*time.Second {
			t.Fatalf("%d of %d bytes arrived", sock.Unread(fd), unread)
		}
	}
	flow.Window, flow.Delivered = flow.MSS, 1<<20
	for range 3 {
		c.download.set(flow, c.info, budgetAmong(1), true)
	}
	info, infoErr := sock.ReadInfo(fd)
	buffer, err := sock.Get(fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	if must(t, errors.Join(infoErr, err)); buffer < unread+info.Offered {
		t.Errorf("a buffer of %d bytes holds %d and has offered %d more", buffer, unread, info.Offered)
	}
}

func TestKernelPacesOnlyOnAFastLine(t *testing.T) {
	c, _ := loopbackConn(t)
	const unlimited = -1
	c.line.Load().pacer.mayUseKernel = true
	for _, step := range []struct {
		line, flow float64
		want       int
	}{{1e6, 1e6, unlimited}, {6e6, 2e6, 2e6}, {6e6, 3e6, 3e6}, {0, 0, unlimited}, {6e6, 2e6, 2e6}, {1e6, 1e6, unlimited}} {
		c.line.Load().pacer.setPace(0, step.line)
		c.upload.setKernelPace(&cc.Flow{Allowance: cc.Allowance{Pace: step.flow}})
		if got, err := sock.Get(c.legs.Link, unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE); err != nil || got != step.want {
			t.Errorf("%+v: the socket's pace is %d: %v", step, got, err)
		}
	}
}

func TestInboxLosesNothing(t *testing.T) {
	var in connQueue
	var posters sync.WaitGroup
	conns, taken := make([]Conn, 4000), map[*Conn]int{}
	for part := range 4 {
		posters.Go(func() {
			for i := part; i < len(conns); i += 4 {
				conns[i].waking.conn = &conns[i]
				in.push(&conns[i].waking)
			}
		})
	}
	for round := range 100 {
		if round == 99 {
			posters.Wait()
		}
		for _, c := range in.take(nil) {
			taken[c]++
		}
	}
	for i := range conns {
		if taken[&conns[i]] != 1 {
			t.Fatalf("connection %d came %d times", i, taken[&conns[i]])
		}
	}
}
