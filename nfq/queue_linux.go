package nfq

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/florianl/go-nfqueue/v2"
	"golang.org/x/sys/unix"
)

const (
	// queueLength bounds the SYNs that are held. Beyond it the kernel passes them.
	queueLength = 4096
	// longestSYN covers any SYN without data. A longer one is cut, and passes.
	longestSYN = 256
	// sightingLife bounds the wait for a SYN's second visit, which comes within
	// microseconds unless a rule between the two hooks drops it.
	sightingLife = time.Second
)

// queue receives each SYN twice: in the forward hook as its initiator sent it,
// and after source NAT as it would leave. The second visit is the one held.
type queue struct {
	path   *Path
	handle *nfqueue.Nfqueue
	stop   context.CancelFunc

	// sightings are first visits by sequence number, which NAT leaves alone. They
	// expire in two generations, and only the receiving goroutine uses them.
	sightings, older map[uint32]*SYN
	rotated          time.Time

	mu      sync.Mutex
	pending map[Endpoints]*SYN
}

func openQueue(path *Path) (*queue, error) {
	handle, err := nfqueue.Open(&nfqueue.Config{
		NfQueue: queueNumber, MaxQueueLen: queueLength, MaxPacketLen: longestSYN,
		Copymode: nfqueue.NfQnlCopyPacket, Flags: nfqueue.NfQaCfgFlagFailOpen,
	})
	if err != nil {
		return nil, missing("nfnetlink", err)
	}
	// If this fails, a burst of SYNs overflows the socket sooner, and passes.
	_ = handle.Con.SetReadBuffer(1 << 20)

	ctx, stop := context.WithCancel(context.Background())
	q := &queue{path: path, handle: handle, stop: stop, pending: map[Endpoints]*SYN{}}
	// Overflows and verdicts on packets that are gone are no reason to stop.
	err = handle.RegisterWithErrorFunc(ctx, q.receive, func(error) int { return 0 })
	if err == nil {
		return q, nil
	}
	q.close()
	if errors.Is(err, unix.EPERM) || errors.Is(err, unix.EBUSY) {
		return nil, fmt.Errorf("netfilter queue %d is in use, so another headgate is probably running here: stop it first", queueNumber)
	}
	return nil, missing("nfnetlink_queue", err)
}

func (q *queue) close() {
	q.stop()
	_ = q.handle.Close()
}

func (q *queue) verdict(id uint32, verdict int) {
	_ = q.handle.SetVerdict(id, verdict) // fails only once the queue is closed
}

func (q *queue) receive(a nfqueue.Attribute) int {
	if a.PacketID == nil {
		return 0
	}
	if a.Payload == nil || a.Hook == nil || a.OutDev == nil {
		q.verdict(*a.PacketID, nfqueue.NfAccept)
		return 0
	}
	packet, err := parseSYN(*a.Payload)
	switch {
	case err != nil:
		q.verdict(*a.PacketID, nfqueue.NfAccept)
	case *a.Hook == unix.NF_INET_FORWARD:
		q.verdict(*a.PacketID, q.sight(packet, *a.Payload))
	default:
		q.hold(packet, a)
	}
	return 0
}

// sight notes a first visit and gives its verdict.
func (q *queue) sight(packet synPacket, raw []byte) int {
	if q.repeats(packet) {
		return nfqueue.NfDrop
	}
	if time.Since(q.rotated) > sightingLife {
		q.sightings, q.older, q.rotated = map[uint32]*SYN{}, q.sightings, time.Now()
	}
	syn := &SYN{Sent: packet.Endpoints, path: q.path, packet: raw, seq: packet.seq}
	if other, clash := q.sightings[packet.seq]; clash && (other == nil || other.Sent != syn.Sent) {
		// The second visits could not be told apart, so both will pass.
		syn = nil
	}
	q.sightings[packet.seq] = syn
	delete(q.older, packet.seq)
	return nfqueue.NfAccept
}

func (q *queue) repeats(packet synPacket) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	held := q.pending[packet.Endpoints]
	return held != nil && held.seq == packet.seq
}

// hold joins a second visit to its first, and hands the SYN out.
func (q *queue) hold(leaving synPacket, a nfqueue.Attribute) {
	syn, recent := q.sightings[leaving.seq]
	if !recent {
		syn = q.older[leaving.seq]
	}
	if syn == nil {
		verdict := nfqueue.NfAccept
		if q.holdsSequence(leaving.seq) {
			verdict = nfqueue.NfDrop
		}
		q.verdict(*a.PacketID, verdict)
		return
	}
	delete(q.sightings, leaving.seq)
	delete(q.older, leaving.seq)
	syn.complete(leaving, a)

	q.mu.Lock()
	earlier := q.pending[syn.Sent]
	q.pending[syn.Sent] = syn
	q.mu.Unlock()
	if earlier != nil {
		earlier.supersede()
		syn.earlier = earlier.settled
	}
	q.path.config.OnSYN(syn)
}

// holdsSequence finds a repeat whose first visit came before the second visit
// of the SYN that it repeats, as happens in a backlog.
func (q *queue) holdsSequence(seq uint32) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, held := range q.pending {
		if held.seq == seq {
			return true
		}
	}
	return false
}

// deliver gives an accepted socket to the SYN that waits for it. Anything else
// that reached the listener is reset.
func (q *queue) deliver(ends Endpoints, fd int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if syn := q.pending[ends]; syn != nil && syn.injected {
		select {
		case syn.accepted <- fd:
			return
		default:
		}
	}
	_ = unix.Close(fd)
}

func (q *queue) expect(syn *SYN) {
	q.mu.Lock()
	defer q.mu.Unlock()
	syn.injected = true
}

func (q *queue) release(syn *SYN) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.pending[syn.Sent] == syn {
		delete(q.pending, syn.Sent)
	}
	select {
	case fd := <-syn.accepted:
		_ = unix.Close(fd)
	default:
	}
}
