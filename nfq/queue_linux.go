package nfq

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"

	"github.com/florianl/go-nfqueue/v2"
	"golang.org/x/sys/unix"

	"headgate/internal/conntrack"
	"headgate/internal/sock"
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
	// isBound needs the heart's lock.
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

func (p *Path) receive(a nfqueue.Attribute) {
	if a.PacketID == nil || a.InDev == nil || a.Payload == nil {
		return
	}
	id, port := *a.PacketID, wire.PortAt(*a.InDev)
	if missed := id - p.queue.lastID - 1; missed > 0 {
		p.config.OnPassed("", ErrOverflow, int64(missed))
	}
	p.queue.lastID = id
	if ends, isUDP := parseDatagram(*a.Payload); isUDP {
		p.judgeQUIC(id, port, ends, *a.Payload)
		return
	}
	link := p.wire.LinkAt(port.Slot)
	packet, err := parseSYN(*a.Payload)
	if err == nil && isUnverified(a) && !hasRightChecksum(*a.Payload) {
		err = errChecksum
	}
	if err != nil {
		p.queue.pass(id)
		p.config.OnPassed(link, fmt.Errorf("%w: %w", ErrMalformed, err), 1)
		return
	}
	p.hold(newSYN(p, id, port, link, packet))
}

// isUnverified says that a packet's checksum is complete, and that nobody has checked it.
func isUnverified(a nfqueue.Attribute) bool {
	const notVerified = 4 // NFQA_SKB_CSUM_NOTVERIFIED
	return a.SkbInfo != nil && len(*a.SkbInfo) == 4 && binary.BigEndian.Uint32(*a.SkbInfo) == notVerified
}

// judgeQUIC answers a new flow with "port unreachable", on which browsers
// turn to TCP at once. One that is under way, or may be the gateway's own, passes.
func (p *Path) judgeQUIC(id uint32, port wire.Port, ends Endpoints, datagram []byte) {
	tuple := conntrack.Tuple{From: ends.Initiator, To: ends.Responder, Protocol: unix.IPPROTO_UDP}
	if port.Side == wire.Near {
		tuple = tuple.Reversed()
	}
	entry, err := p.tracked.Find(tuple)
	if err == nil && entry.WasAnswered() || p.isOwn(ends.Responder.Addr()) {
		p.queue.pass(id)
		return
	}
	p.queue.discard(id)
	if refusal, err := portUnreachable(ends, datagram); err == nil {
		p.sendRaw(refusal, ends.Initiator.Addr(), port)
	}
}

// sendRaw is for packets that may get lost anyway.
func (p *Path) sendRaw(packet []byte, to netip.Addr, by wire.Port) {
	_ = p.wire.Do(func() error {
		raw, err := sock.NewRaw(to)
		if err != nil {
			return err
		}
		defer sock.Close(raw)
		return errors.Join(sock.Set(raw, unix.SOL_SOCKET, unix.SO_MARK, int(by.Index())), sock.SendTo(raw, packet, netip.AddrPortFrom(to, 0)))
	})
}

func (p *Path) hasSubscribers(link string) bool {
	return slices.Contains(p.config.Links, Link{link, true})
}
