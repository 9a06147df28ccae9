package serve

import (
	"io"
	"slices"
	"sync"

	"headgate/bench/internal/link"
	"headgate/bench/internal/protocol"
	"headgate/bench/internal/stream"
)

// run is the server's side of some transfers. Arrays are by link.Direction.
type run struct {
	protocol.Run
	bytes [2]*stream.Allowance
	up    *stream.Meter
	flows sync.WaitGroup

	mu    sync.Mutex
	conns [2][]stream.Conn // a place for each flow, and none once the run has ended
}

func newRun(asked protocol.Run, within *stream.Allowance) *run {
	r := &run{Run: asked, up: stream.NewMeter(asked.Flows[link.Up], asked.Settle, asked.Duration)}
	for _, way := range link.Directions {
		r.bytes[way], r.conns[way] = stream.NewAllowance(asked.Bytes[way], within), make([]stream.Conn, asked.Flows[way])
	}
	return r
}

// claim gives each of the run's flows to one connection only, which must then be carried.
func (r *run) claim(flow protocol.Flow, conn stream.Conn) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	places := r.conns[flow.Direction]
	if flow.Run != r.Number || flow.Index >= len(places) || places[flow.Index] != nil {
		return false
	}
	places[flow.Index] = conn
	r.flows.Add(1)
	return true
}

// carry stops by its own clock, because a word from the client would wait in the link's buffer.
func (r *run) carry(flow protocol.Flow, conn stream.Conn) {
	defer r.flows.Done()
	defer stream.Reset(conn)
	if conn.SetDeadline(stream.Deadline(min(flow.Zero, stream.Now())+r.Duration)) != nil {
		return
	}
	// A flow always ends in an error, and the client can tell whether that came early.
	if way := flow.Direction; way == link.Down {
		_ = stream.Send(conn, r.Chunk[way], flow.Zero, r.bytes[way])
	} else if _, err := io.CopyN(io.Discard, conn, int64(protocol.UploadPadding)); err == nil {
		_ = stream.Receive(conn, r.Chunk[way], flow.Zero, r.up, flow.Index, r.bytes[way])
	}
}

func (r *run) end() protocol.Outcome {
	r.mu.Lock()
	conns := slices.Concat(r.conns[:]...)
	clear(r.conns[:])
	r.mu.Unlock()
	for _, conn := range conns {
		if conn != nil {
			stream.Reset(conn)
		}
	}
	r.flows.Wait()
	down, up := r.bytes[link.Down], r.bytes[link.Up]
	return protocol.Outcome{Sent: down.Used(), Exhausted: down.Exhausted() || up.Exhausted(), Up: r.up.Reading()}
}
