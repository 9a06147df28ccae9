package ab

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"go.uber.org/zap"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
)

const testTimeout = 20 * time.Second

var (
	token = Key{1}
	roomy = caps{clients: 4, time: time.Minute, bytes: 1e9}
)

// rig is a server on loopback.
type rig struct {
	*server
	t *testing.T
}

func start(t *testing.T, limits caps, changes ...func(*server)) rig {
	t.Helper()
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	s, err := listen(ctx, "127.0.0.1:0", "cubic", token, limits, zap.NewNop())
	must(t, err)
	for _, change := range changes {
		change(s)
	}
	done := make(chan struct{})
	go func() { s.serve(ctx); close(done) }()
	t.Cleanup(func() { cancel(); <-done })
	return rig{s, t}
}

func (r rig) dial(first []byte) *net.TCPConn {
	r.t.Helper()
	conn, err := net.DialTCP("tcp", nil, r.listener.Addr().(*net.TCPAddr))
	must(r.t, err)
	r.t.Cleanup(func() { conn.Close() })
	must(r.t, conn.SetDeadline(time.Now().Add(testTimeout)))
	_, _ = conn.Write(first) // the server may have closed it already
	return conn
}

// untilClosed is what the server sends before it ends the connection.
func (r rig) untilClosed(conn net.Conn) int64 {
	r.t.Helper()
	bytes, err := io.Copy(io.Discard, conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		r.t.Fatalf("the server keeps the connection, after %d bytes", bytes)
	}
	return bytes
}

// client is a session, or the refusal of one.
type client struct {
	rig
	conn    *net.TCPConn
	channel *Channel
	reply   Reply
	said    []byte
}

func (c *client) Read(b []byte) (int, error) { return c.conn.Read(b) }

func (c *client) Write(b []byte) (int, error) {
	c.said = append(c.said, b...)
	return c.conn.Write(b)
}

func (r rig) join() *client { return r.joinAs(Version) }

func (r rig) joinAs(version int) *client {
	r.t.Helper()
	c := &client{rig: r, conn: r.dial(nil)}
	var err error
	c.channel, err = Greet(c, &token)
	must(r.t, err)
	c.reply = c.ask(Request{Version: version})
	return c
}

func (c *client) ask(request Request) Reply {
	c.t.Helper()
	reply, err := c.channel.Ask(request)
	must(c.t, err)
	return reply
}

// newRequest asks for one flow each way.
func newRequest(number uint32, duration time.Duration, bytes int64) Request {
	return Request{Run: &RunSpec{
		Number: number, Duration: duration, Flows: [2]int{1, 1}, Bytes: [2]int64{bytes, bytes},
		Chunk: [2]int{load.SmallestChunk, load.SmallestChunk},
	}}
}

func (c *client) hello(run uint32, way link.Direction) []byte {
	hello := FlowHello(&c.channel.Key, c.reply.Welcome.Session, Flow{Run: run, Direction: way, Zero: load.Now()})
	return hello[:]
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(testTimeout); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never: " + what)
		}
	}
}
