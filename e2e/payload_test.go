//go:build linux

package e2e

import (
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
)

const (
	kilobyte = 1000
	megabyte = 1000 * kilobyte
)

// pattern has a prime length, so that a lost, doubled or swapped buffer cannot
// line up with its repetition.
var pattern = sync.OnceValue(func() []byte {
	block := make([]byte, 1_000_003)
	_, _ = rand.NewChaCha8([32]byte{}).Read(block) // never fails
	return block
})

type repeatedPattern struct{ offset int }

func (r *repeatedPattern) Read(p []byte) (int, error) {
	n := copy(p, pattern()[r.offset:])
	r.offset = (r.offset + n) % len(pattern())
	return n, nil
}

// payload is the same size bytes every time.
func payload(size int64) io.Reader { return io.LimitReader(&repeatedPattern{}, size) }

// A checksum sums up what is written to it.
type checksum struct {
	size int64
	crc  uint32
}

func (c *checksum) Write(p []byte) (int, error) {
	c.size += int64(len(p))
	c.crc = crc32.Update(c.crc, crc32.IEEETable, p)
	return len(p), nil
}

func (c *checksum) expectPayload(t *testing.T, size int64) {
	t.Helper()
	var want checksum
	_, err := io.Copy(&want, payload(size))
	must(t, err)
	if *c != want {
		t.Fatalf("received %+v, want %+v", *c, want)
	}
}

// receivePayload reads size bytes and checks them.
func receivePayload(t *testing.T, conn *net.TCPConn, size int64) {
	t.Helper()
	var got checksum
	if n, err := io.CopyN(&got, conn, size); err != nil {
		t.Fatalf("received %d of %d bytes: %v", n, size, err)
	}
	got.expectPayload(t, size)
}

// transfer moves size bytes and checks that they arrive intact.
func transfer(t *testing.T, from, to *net.TCPConn, size int64) {
	t.Helper()
	sent := make(chan error, 1)
	go func() {
		_, err := io.Copy(from, payload(size))
		sent <- err
	}()
	receivePayload(t, to, size)
	must(t, <-sent)
}
