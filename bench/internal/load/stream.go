// Package load is the hosts that send, receive and echo test traffic.
//
// In the lab, Run plays a case's loads and Connect makes one connection. Both ends are
// then in this process, so they share a clock and a log, and the bytes need no framing.
// Between two machines, on any system, `ab` and `serve` use Send and Receive.
package load

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

const (
	// Segment is the data in a full packet, on most paths.
	Segment   = 1448
	stampSize = 8
)

// The bounds of the size of a write.
const (
	SmallestChunk = 2 * Segment
	LargestChunk  = scenario.LargestWrite
)

// Chunk is the size of write for a flow of so many bytes a second.
func Chunk(rate float64) int {
	return max(SmallestChunk, int(min(rate*link.MTU/Segment*scenario.UnsentTime.Seconds(), LargestChunk))/Segment*Segment)
}

// Conn is TCP's or QUIC's.
type Conn interface {
	io.ReadWriteCloser
	SetDeadline(time.Time) error
	RemoteAddr() net.Addr
}

// ErrExhausted ends a transfer whose allowance has run out.
var ErrExhausted = errors.New("the cap on bytes was reached")

// Allowance is a number of bytes that several transfers share.
type Allowance struct {
	limit     int64
	within    *Allowance
	used      atomic.Int64
	exhausted atomic.Bool
}

// NewAllowance makes one that also draws on another, unless that is nil.
func NewAllowance(limit int64, within *Allowance) *Allowance {
	return &Allowance{limit: limit, within: within}
}

// Take says whether the bytes were there to take.
func (a *Allowance) Take(bytes int) bool {
	if a.used.Add(int64(bytes)) <= a.limit && (a.within == nil || a.within.Take(bytes)) {
		return true
	}
	a.used.Add(-int64(bytes))
	a.exhausted.Store(true)
	return false
}

// Used is what has been taken.
func (a *Allowance) Used() int64 { return a.used.Load() }

// Renew forgets what has been taken.
func (a *Allowance) Renew() { a.used.Store(0) }

// Exhausted says whether Take has ever refused.
func (a *Allowance) Exhausted() bool { return a.exhausted.Load() }

// Send writes until that fails or the allowance ends. Zero is the start of the run, by Now.
// Each write begins with the time at which the kernel took the one before, counted from
// zero. The rest is noise, which no link can compress.
func Send(conn Conn, chunk int, zero time.Duration, allowance *Allowance) error {
	if tcp, isTCP := conn.(*net.TCPConn); isTCP {
		limitUnsent(tcp, chunk)
		if err := tcp.SetNoDelay(false); err != nil {
			return err
		}
	}
	buffer := make([]byte, chunk)
	_, _ = rand.Read(buffer) // it never fails
	for allowance.Take(chunk) {
		binary.BigEndian.PutUint64(buffer, uint64(Now()-zero))
		if _, err := conn.Write(buffer); err != nil {
			return err
		}
	}
	return ErrExhausted
}

// Receive reads what Send wrote, as the meter's flow of that index, until that fails or the allowance ends.
func Receive(from io.Reader, chunk int, zero time.Duration, meter *Meter, index int, allowance *Allowance) error {
	buffer := make([]byte, chunk)
	filled, first := 0, true
	var finished time.Duration // when the last whole write was read
	for {
		n, err := from.Read(buffer[filled:])
		now := Now() - zero
		meter.Count(index, now, n)
		if !first && filled < stampSize && filled+n >= stampSize {
			meter.delay(finished, finished-time.Duration(binary.BigEndian.Uint64(buffer)))
		}
		if filled += n; filled == chunk {
			filled, first, finished = 0, false, now
		}
		if err != nil {
			return err
		}
		if !allowance.Take(n) {
			return ErrExhausted
		}
	}
}

// Reset closes a connection at once. It leaves no bytes to fill the link, and no
// TIME_WAIT to hold the port, which lasts for minutes on Windows.
func Reset(conn Conn) {
	if tcp, isTCP := conn.(*net.TCPConn); isTCP {
		_ = tcp.SetLinger(0) // it fails only once closed
	}
	conn.Close()
}

// Deadline turns a time by Now into one for a socket.
func Deadline(at time.Duration) time.Time { return time.Now().Add(at - Now()) }

// Control runs f on the socket's descriptor, unless it is closed.
func Control(conn syscall.Conn, f func(fd uintptr)) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(f) // it fails only once closed
	}
}

// Sleep returns ctx's error as soon as it has one.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}

// ReadDatagrams passes on each datagram until the socket is closed, cut to one byte over the size.
// Where the kernel stamps arrivals, how soon this program is scheduled is no part of the time.
func ReadDatagrams(conn *net.UDPConn, size int, take func(datagram []byte, from netip.AddrPort, arrived time.Duration)) {
	stampArrivals(conn)
	datagram, message := make([]byte, size+1), make([]byte, 64)
	for {
		n, messageSize, _, from, err := conn.ReadMsgUDPAddrPort(datagram, message)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		// Any other error is about one datagram: an ICMP message, or its size on Windows.
		if err == nil {
			take(datagram[:n], from, arrival(message[:messageSize]))
		}
	}
}
