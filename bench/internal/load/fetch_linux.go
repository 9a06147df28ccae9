package load

import (
	"context"
	"io"
	"net"

	"headgate/bench/internal/link"
)

// requestSize is about that of an HTTP request.
const requestSize = 200

// fetch starts transfers on time, whether or not the last has ended, unless they share a connection.
func (r *run) fetch(ctx context.Context, s source) error {
	r.mu.Lock()
	connections := r.log.Plan(s.Load)
	r.mu.Unlock()
	for _, plan := range connections {
		if r.sleepUntil(ctx, plan[0].Start) {
			r.spawn(ctx, s.Load, func() error { return r.fetchInTurn(ctx, s, plan) })
		}
	}
	return nil
}

// fetchInTurn runs transfers on one connection. A short message asks for each download, or answers each upload.
func (r *run) fetchInTurn(ctx context.Context, s source, plan []Transfer) error {
	flow := r.newFlow(s)
	type step func(conn *net.TCPConn, size int64) error
	var (
		send    step = func(conn *net.TCPConn, size int64) error { return r.send(conn, s, flow, size) }
		receive step = func(conn *net.TCPConn, size int64) error { return r.receive(conn, flow, size) }
		say     step = func(conn *net.TCPConn, _ int64) error { _, err := conn.Write(zeros[:requestSize]); return err }
		hear    step = func(conn *net.TCPConn, _ int64) error { _, err := io.CopyN(io.Discard, conn, requestSize); return err }
	)
	client, server := [2]step{say, receive}, [2]step{hear, send}
	if s.Direction == link.Up {
		client, server = [2]step{send, hear}, [2]step{receive, say}
	}
	exchange := func(conn *net.TCPConn, steps [2]step, size int64) error {
		if err := steps[0](conn, size); err != nil {
			return err
		}
		return steps[1](conn, size)
	}
	return r.connect(ctx, s, func(conn *net.TCPConn) error {
		for _, fetch := range plan {
			if !r.sleepUntil(ctx, fetch.Start) {
				return ctx.Err()
			}
			if err := exchange(conn, client, fetch.Size); err != nil {
				return err
			}
			r.mu.Lock()
			fetch.Finish(r.now())
			r.mu.Unlock()
		}
		return nil
	}, func(conn *net.TCPConn) error {
		for _, fetch := range plan {
			if err := exchange(conn, server, fetch.Size); err != nil {
				return err
			}
		}
		// The client closes first, as a browser does.
		_, err := io.Copy(io.Discard, conn)
		return err
	})
}
