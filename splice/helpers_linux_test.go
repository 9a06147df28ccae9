package splice

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"headgate/internal/sock"
)

// timeout bounds what should happen at once, also on a busy machine.
const timeout = 10 * time.Second

func TestMain(m *testing.M) {
	if os.Getenv(childMark) != "" {
		runChild()
	}
	goleak.VerifyTestMain(m)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func waitUntil(t *testing.T, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(time.Millisecond) {
		if time.Since(start) > timeout {
			t.Fatalf("waited %v until %s", timeout, what)
		}
	}
}

func payload(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	return data
}

// pipes is how many a test's relay has.
var pipes = 8

var lastID atomic.Uint64

func openPipes(t *testing.T, count int) *Pipes {
	t.Helper()
	set, err := OpenPipes(count)
	must(t, err)
	t.Cleanup(set.Close)
	return set
}

func relayWith(t *testing.T, set *Pipes) *Relay {
	t.Helper()
	relay, err := NewRelay(1, set)
	must(t, err)
	t.Cleanup(relay.Close)
	return relay
}

func newRelay(t *testing.T) *Relay {
	t.Helper()
	return relayWith(t, openPipes(t, pipes))
}

// leg is a loopback connection: a peer, and the socket that the relay is given.
type leg struct {
	*net.TCPConn
	fd      int
	dialled bool
}

func newLeg(t *testing.T) leg {
	t.Helper()
	return connect(t, false)
}

// connect makes a leg. If dialled is set, the relay's socket sends the SYN.
func connect(t *testing.T, dialled bool) leg {
	t.Helper()
	var config net.ListenConfig
	config.SetMultipathTCP(false)
	listener, err := config.Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	peer, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	must(t, err)
	accepted, err := listener.Accept()
	must(t, err)
	ours := accepted.(*net.TCPConn)
	if dialled {
		ours, peer = peer, ours
	}
	defer ours.Close()
	t.Cleanup(func() { peer.Close() })
	must(t, peer.SetDeadline(time.Now().Add(2*timeout)))
	fd, err := sock.Detach(ours)
	must(t, err)
	return leg{peer, fd, dialled}
}

// joined is two peers that talk through a relay.
type joined struct {
	id    uint64
	a, b  leg
	ended chan Result
}

func newLegs(t *testing.T) *joined {
	t.Helper()
	return &joined{lastID.Add(1), newLeg(t), connect(t, true), make(chan Result, 1)}
}

// start has toB, which may be nil, meter what a sends.
func (j *joined) start(relay *Relay, toB Gate) *joined {
	relay.Join(j.id, End{FD: j.a.fd}, End{FD: j.b.fd, Gate: toB, Dialled: true}, func(r Result) { j.ended <- r })
	return j
}

func join(t *testing.T, toB Gate) *joined {
	t.Helper()
	return newLegs(t).start(newRelay(t), toB)
}

func (j *joined) result(t *testing.T) Result {
	t.Helper()
	select {
	case r := <-j.ended:
		return r
	case <-time.After(timeout):
		t.Fatal("the pair did not end")
		return Result{}
	}
}

func (l leg) withPeer(t *testing.T, call func(fd int)) {
	t.Helper()
	raw, err := l.SyscallConn()
	must(t, err)
	must(t, raw.Control(func(fd uintptr) { call(int(fd)) }))
}

func (l leg) send(t *testing.T, data []byte) {
	t.Helper()
	_, err := l.Write(data)
	must(t, err)
}

// sendAndClose writes in the background, and ends with a half-close.
func (l leg) sendAndClose(data []byte) {
	go func() {
		// A failure shows at the receiver.
		if _, err := l.Write(data); err == nil {
			_ = l.CloseWrite()
		}
	}()
}

// fill writes until nothing more is taken, and returns the bytes that the relay's
// socket has acknowledged.
func (l leg) fill(t *testing.T) []byte {
	t.Helper()
	data, written := payload(16<<20), 0
	for {
		must(t, l.SetWriteDeadline(time.Now().Add(100*time.Millisecond)))
		n, err := l.Write(data[written:])
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("wrote %d bytes that nobody reads, and was not blocked (error: %v)", written+n, err)
		}
		if written += n; n == 0 && written > 0 {
			return data[:written-l.unacknowledged(t)]
		}
	}
}

func (l leg) unacknowledged(t *testing.T) (n int) {
	t.Helper()
	l.withPeer(t, func(fd int) { n = sock.Unacknowledged(fd) })
	return n
}

func (l leg) reset(t *testing.T) {
	t.Helper()
	must(t, errors.Join(l.SetLinger(0), l.Close()))
}

func (l leg) expect(t *testing.T, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(l, got); err != nil {
		t.Fatalf("read %d of %d bytes: %v", n, len(want), err)
	}
	if !bytes.Equal(got, want) {
		t.Fatal("the bytes were changed on their way")
	}
}

func (l leg) expectEnd(t *testing.T, want error) {
	t.Helper()
	if n, err := l.Read(make([]byte, 1)); !errors.Is(err, want) {
		t.Fatalf("read %d bytes (error: %v), want %v", n, err, want)
	}
}

// expectEventualReset skips the bytes before it.
func (l leg) expectEventualReset(t *testing.T) {
	t.Helper()
	if _, err := io.Copy(io.Discard, l); !errors.Is(err, unix.ECONNRESET) {
		t.Fatalf("the stream ended with %v, want a reset", err)
	}
}

func (l leg) expectUrgent(t *testing.T, want byte) {
	t.Helper()
	urgent := make([]byte, 1)
	waitUntil(t, "the urgent byte arrives out of band", func() bool {
		l.withPeer(t, func(fd int) { _, _, _ = unix.Recvfrom(fd, urgent, unix.MSG_OOB) })
		return urgent[0] == want
	})
}

func duplicate(t *testing.T, fd int) int {
	t.Helper()
	second, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	must(t, err)
	return second
}

func openDescriptors(t *testing.T) int {
	t.Helper()
	entries, err := os.ReadDir("/proc/self/fd")
	must(t, err)
	return len(entries)
}
