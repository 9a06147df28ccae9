package nfq

import (
	"context"
	"errors"
	"os"

	"github.com/florianl/go-nfqueue/v2"
	"golang.org/x/sys/unix"

	"headgate/internal/wire"
)

const (
	// queueLength bounds the SYNs that are held. Beyond it the kernel passes them.
	queueLength = 4096
	// longestSYN covers any SYN without data. A longer one is cut, and passes.
	longestSYN = 256
	// queueBuffer is full before the queue is, as only its overflow can be counted.
	queueBuffer = 1 << 20
)

// queue is the kernel's, in our namespace.
type queue struct {
	conn *nfqueue.Nfqueue
	// isBound needs the heartbeat's lock.
	isBound bool
	// lastID finds the packets that the kernel numbered and could not deliver.
	lastID uint32
}

// open runs in our namespace.
func (q *queue) open() (err error) {
	if q.conn, err = nfqueue.Open(&nfqueue.Config{
		NfQueue: queueNumber, MaxQueueLen: queueLength, MaxPacketLen: longestSYN, Copymode: nfqueue.NfQnlCopyPacket,
		Flags: nfqueue.NfQaCfgFlagFailOpen | nfqueue.NfQaCfgFlagGSO,
	}); err != nil {
		return wire.Missing("nfnetlink", err)
	}
	_ = q.conn.Con.SetReadBuffer(queueBuffer) // with less, a burst of SYNs passes sooner
	return nil
}

func (q *queue) bind(receive func(nfqueue.Attribute)) error {
	if q.isBound {
		return nil
	}
	err := q.conn.RegisterWithErrorFunc(context.Background(), func(a nfqueue.Attribute) int {
		receive(a)
		return 0
	}, func(err error) int {
		// Overflows and verdicts on packets that are gone are no reason to stop.
		if errors.Is(err, os.ErrClosed) || errors.Is(err, unix.EBADF) {
			return 1
		}
		return 0
	})
	if err != nil {
		return wire.Missing("nfnetlink_queue", err)
	}
	q.isBound = true
	return nil
}

// A verdict fails only once the queue is closed, which drops the packet.
func (q *queue) pass(id uint32)    { _ = q.conn.SetVerdict(id, nfqueue.NfAccept) }
func (q *queue) discard(id uint32) { _ = q.conn.SetVerdict(id, nfqueue.NfDrop) }

// deliver hands a packet to our own stack.
func (q *queue) deliver(id uint32, by wire.Port) error {
	return q.conn.SetVerdictWithOption(id, nfqueue.NfAccept, nfqueue.WithMark(by.Index()))
}
