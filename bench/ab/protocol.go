package ab

import (
	"crypto/hmac"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"time"

	"headgate/bench/internal/load"
)

// The protocol is what `headgate ab` and `headgate serve` say to each other,
// on one port for TCP and UDP.
//
//	client                                      server
//	Hello: a nonce, signed with the token's key ──▶  silence, unless it is right
//	                                            ◀──  a nonce; the two give the session's key
//	Request ⇄ Reply, each numbered and signed with the session's key
//	Hello of a flow, on a new connection        ──▶  then bytes, one way
//	Probe, by UDP                               ──▶  its echo, of the same size
//
// The token never crosses the network, and nothing that was overheard can be used
// again. Nothing is encrypted: the payload is noise, and the figures are no secret
// from whoever can watch the link.

// Version rises when the two programs could no longer understand each other.
const Version = 1

// The limits of a run, which bound the server's memory.
const (
	MostFlows  = 16 // in each direction
	LongestRun = 10 * time.Minute
)

// Request is what a client asks. The first has the version. Each later one starts
// a run or, if it has none, ends the last one and asks for its outcome.
type Request struct {
	Version int      `json:"version,omitempty"`
	Run     *RunSpec `json:"run,omitempty"`
}

// RunSpec is some transfers that start and end together. Arrays are by link.Direction.
type RunSpec struct {
	Number   uint32        `json:"number"` // above that of any earlier run
	Settle   time.Duration `json:"settle"`
	Duration time.Duration `json:"duration"`
	Flows    [2]int        `json:"flows"`
	Chunk    [2]int        `json:"chunk"`          // the size of a write
	Bytes    [2]int64      `json:"bytes"`          // the most that may be sent
	QUIC     bool          `json:"quic,omitempty"` // in place of TCP
}

// Check refuses a run that is beyond the limits.
func (r *RunSpec) Check() error {
	if r.Settle < 0 || r.Settle >= r.Duration || r.Duration > LongestRun {
		return fmt.Errorf("a run must be longer than its start-up, and at most %v", LongestRun)
	}
	for way, flows := range r.Flows {
		if flows < 0 || flows > MostFlows {
			return fmt.Errorf("a run may have %d flows each way", MostFlows)
		}
		if flows > 0 && (r.Chunk[way] < load.SmallestChunk || r.Chunk[way] > load.LargestChunk) {
			return fmt.Errorf("a write must be from %d to %d bytes", load.SmallestChunk, load.LargestChunk)
		}
	}
	return nil
}

// Reply is the server's answer. A refusal ends the session.
type Reply struct {
	Refusal string  `json:"refusal,omitempty"`
	Welcome Welcome `json:"welcome,omitzero"`
	Outcome Outcome `json:"outcome,omitzero"`
}

// Welcome opens a session, and states the server's caps.
type Welcome struct {
	Session    uint32        `json:"session"`
	Time       time.Duration `json:"time"`
	Bytes      int64         `json:"bytes"`
	Controller string        `json:"controller"`
	HasQUIC    bool          `json:"has_quic"`
}

// Outcome is what the server saw of a run.
type Outcome struct {
	Sent      int64        `json:"sent"`
	Exhausted bool         `json:"exhausted"` // a cap on bytes cut the run short
	Up        load.Reading `json:"up"`
}

// The largest messages, in bytes. A reply may hold the reading of the longest run with the most flows.
const (
	largestRequest = 1 << 10
	largestReply   = 4 << 20
)

// Channel carries a session's requests and replies. Each is a length, JSON, and
// a signature that also covers its place in the conversation.
type Channel struct {
	Key   Key // of the session
	conn  io.ReadWriter
	count uint64
}

// Ask sends a request and waits for its reply.
func (c *Channel) Ask(request Request) (Reply, error) {
	if err := send(c, forRequest, request); err != nil {
		return Reply{}, err
	}
	return receive[Reply](c, forReply, largestReply)
}

// Request waits for the client's next request.
func (c *Channel) Request() (Request, error) { return receive[Request](c, forRequest, largestRequest) }

// Reply answers the last request.
func (c *Channel) Reply(reply Reply) error { return send(c, forReply, reply) }

func (c *Channel) signNext(p purpose, body []byte) []byte {
	c.count++
	return c.Key.sign(p, binary.BigEndian.AppendUint64(nil, c.count), body)[:signatureSize]
}

func send[M Request | Reply](c *Channel, p purpose, message M) error {
	body, err := json.Marshal(message)
	if err == nil {
		_, err = c.conn.Write(slices.Concat(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body, c.signNext(p, body)))
	}
	return err
}

func receive[M Request | Reply](c *Channel, p purpose, largest uint32) (message M, err error) {
	var size uint32
	if err := binary.Read(c.conn, binary.BigEndian, &size); err != nil {
		return message, err
	}
	if size > largest {
		return message, fmt.Errorf("%w: it claims %d bytes", ErrForged, size)
	}
	frame := make([]byte, size+signatureSize)
	if _, err := io.ReadFull(c.conn, frame); err != nil {
		return message, err
	}
	if !hmac.Equal(frame[size:], c.signNext(p, frame[:size])) {
		return message, ErrForged
	}
	return message, json.Unmarshal(frame[:size], &message)
}
