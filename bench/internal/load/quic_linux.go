package load

import (
	"context"

	"golang.org/x/sync/errgroup"

	"headgate/bench/internal/stream"
)

const quicPort = 443

func (r *run) quic(ctx context.Context, s source) error {
	pair, err := r.openUDP(s.ends, quicPort+uint16(r.c.QUICsBefore(s.index)))
	if err != nil {
		return err
	}
	defer pair.close()
	listener, err := stream.ListenQUIC(pair.server)
	if err != nil {
		return err
	}
	defer listener.Close()
	ends, ctx := errgroup.WithContext(ctx)
	flow := r.newFlow(s)
	clientJob, serverJob := bySide(s.Direction, sendQUIC, func(conn stream.Conn) error { return r.receive(conn, flow, endless) })
	play := func(conn stream.Conn, job func(stream.Conn) error) error {
		defer stream.Reset(conn)
		defer context.AfterFunc(ctx, func() { stream.Reset(conn) })()
		return job(conn)
	}
	ends.Go(func() error {
		await, err := listener.Accept(ctx)
		if err != nil {
			return err
		}
		conn, err := await(ctx)
		if err != nil {
			return err
		}
		return play(conn, serverJob)
	})
	ends.Go(func() error {
		conn, err := stream.DialQUIC(ctx, pair.client, pair.server.LocalAddr())
		if err != nil {
			return err
		}
		_, _ = conn.Write(zeros[:1]) // the job meets the same failure
		return play(conn, clientJob)
	})
	return ends.Wait()
}

func sendQUIC(conn stream.Conn) (err error) {
	for err == nil {
		_, err = conn.Write(zeros[:])
	}
	return err
}
