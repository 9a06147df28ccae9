//go:build linux

package e2e

import (
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"
)

func TestManyShortConnectionsLeakNothing(t *testing.T) {
	const workers, connectionsEach = 50, 20
	t.Parallel()
	for _, p := range contrastingPaths {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, p)
			baseline := r.daemon.openDescriptors()
			r.connect().close()

			serveEcho(t, r.listen())
			var crowd sync.WaitGroup
			for worker := range workers {
				crowd.Go(func() {
					for i := range connectionsEach {
						if err := r.echo(strings.Repeat(fmt.Sprint(worker, "/", i, " "), 500)); err != nil {
							t.Errorf("worker %d, connection %d: %v", worker, i, err)
							return
						}
					}
				})
			}
			crowd.Wait()
			r.expectDescriptors(baseline)
		})
	}
}

func TestFailedConnectionsLeakNothing(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	baseline := r.daemon.openDescriptors()
	for range 10 {
		if _, err := r.dial(net.Dialer{}); err == nil {
			t.Fatal("connected to a closed port")
		}
		reset(t, r.connect().initiator)
		reset(t, r.connect().responder)
	}
	r.expectDescriptors(baseline)
}

// serveEcho sends every request back once it has ended.
func serveEcho(t *testing.T, listener *net.TCPListener) {
	var handlers sync.WaitGroup
	handlers.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			handlers.Go(func() {
				defer conn.Close()
				// Any failure here shows at the initiator.
				_ = conn.SetDeadline(time.Now().Add(waitLimit))
				request, _ := io.ReadAll(conn)
				_, _ = conn.Write(request)
			})
		}
	})
	t.Cleanup(func() {
		listener.Close()
		handlers.Wait()
	})
}

func (r *rig) echo(request string) error {
	conn, err := r.dial(net.Dialer{})
	if err != nil {
		return err
	}
	defer conn.Close()
	if _, err := io.WriteString(conn, request); err != nil {
		return err
	}
	if err := conn.CloseWrite(); err != nil {
		return err
	}
	reply, err := io.ReadAll(conn)
	if err == nil && string(reply) != request {
		return fmt.Errorf("sent %d bytes and got %d other ones back", len(request), len(reply))
	}
	return err
}
