//go:build linux

package e2e

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// A transaction is one connection of the soak: a request and a reply, each a slice of
// the pattern. Its fields open the request.
type transaction struct {
	Kind, Offset, Up, Down uint32
	Pause                  time.Duration
}

const (
	// The request ends by a half-close, or by its length with the connection open.
	halfClosing uint32 = iota
	keptOpen
	// One end resets the connection halfway through what it sends.
	cutByInitiator
	cutByResponder
	// The rest are rare. The port is closed, the initiator pauses before it reads,
	// or the responder before it reads and answers.
	refused
	stalledReader
	idle
	transactionKinds

	longestPart = 256 * kilobyte
	// longestPause outlasts the soak's --keepalive.
	longestPause = 4 * time.Second
)

// greeting is what a responder that speaks first sends.
var greeting = transaction{Down: 20}

var (
	errCorrupt   = errors.New("a byte was corrupted")
	errTruncated = errors.New("a truncated transfer ended cleanly")
	errCut       = errors.New("cut on purpose")
)

func drawTransaction(random *rand.Rand) transaction {
	// Mostly small, with a long tail.
	size := func() uint32 { return 2 + uint32(math.Pow(longestPart-2, math.Pow(random.Float64(), 2))) }
	e := transaction{Kind: random.Uint32N(refused), Offset: random.Uint32N(uint32(len(pattern())) - longestPart), Up: size(), Down: size()}
	if random.IntN(60) == 0 {
		e.Kind, e.Pause = refused+random.Uint32N(transactionKinds-refused), time.Duration(random.Int64N(int64(min(longestPause, *soakFor/8))))
		e.Up, e.Down = longestPart, longestPart
	}
	return e
}

func (e transaction) write(conn net.Conn, size uint32, cut bool) error {
	if cut {
		size /= 2
	}
	if _, err := conn.Write(pattern()[e.Offset:][:size]); err != nil || !cut {
		return err
	}
	return errCut
}

// read compares every byte, and can expect the end after them.
func (e transaction) read(conn net.Conn, size uint32, toEnd bool) error {
	got := make([]byte, size)
	n, err := io.ReadFull(conn, got)
	switch {
	case !bytes.Equal(got[:n], pattern()[e.Offset:][:n]):
		return errCorrupt
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return errTruncated
	case err != nil || !toEnd:
		return err
	}
	if n, err = conn.Read(got); n > 0 {
		return errCorrupt
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func (e transaction) ask(conn *net.TCPConn) error {
	if addrPort(conn.RemoteAddr()).Port() == greetingPort {
		if err := greeting.read(conn, greeting.Down, false); err != nil {
			return err
		}
	}
	if err := binary.Write(conn, binary.BigEndian, e); err != nil {
		return err
	}
	if err := e.write(conn, e.Up, e.Kind == cutByInitiator); err != nil {
		return err
	}
	if e.Kind == halfClosing {
		if err := conn.CloseWrite(); err != nil {
			return err
		}
	}
	if e.Kind == stalledReader {
		time.Sleep(e.Pause)
	}
	return e.read(conn, e.Down, true)
}

func answerTransaction(conn *net.TCPConn) error {
	if addrPort(conn.LocalAddr()).Port() == greetingPort {
		if err := greeting.write(conn, greeting.Down, false); err != nil {
			return err
		}
	}
	var e transaction
	switch err := binary.Read(conn, binary.BigEndian, &e); {
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return errTruncated
	case err != nil:
		return err
	case e.Up > longestPart || e.Down > longestPart || e.Offset > uint32(len(pattern()))-longestPart || e.Pause > longestPause:
		return errCorrupt
	case e.Kind == idle:
		time.Sleep(e.Pause)
	}
	if err := e.read(conn, e.Up, e.Kind == halfClosing); err != nil {
		return err
	}
	return e.write(conn, e.Down, e.Kind == cutByResponder)
}

func (e transaction) endedAsPlanned(err error) bool {
	switch e.Kind {
	case refused:
		return errors.Is(err, unix.ECONNREFUSED)
	case cutByInitiator:
		return errors.Is(err, errCut)
	case cutByResponder:
		return errors.Is(err, unix.ECONNRESET)
	}
	return err == nil
}
