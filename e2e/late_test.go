//go:build linux

package e2e

import (
	"context"
	"encoding/binary"
	"net"
	"testing"
	"time"

	"github.com/florianl/go-nfqueue/v2"
	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"
)

// holdForwardedSYNs stops each SYN after conntrack and before the daemon. It
// delivers, for each, the function that lets it go on.
func (r *rig) holdForwardedSYNs() <-chan func() {
	r.t.Helper()
	const number = 7
	var queue *nfqueue.Nfqueue
	must(r.t, r.gateway.Do(func() (err error) {
		queue, err = nfqueue.Open(&nfqueue.Config{NfQueue: number, MaxQueueLen: 16, Copymode: nfqueue.NfQnlCopyMeta})
		return err
	}))
	ctx, cancel := context.WithCancel(context.Background())
	r.t.Cleanup(func() {
		cancel()
		queue.Close()
	})
	held := make(chan func(), 16)
	must(r.t, queue.RegisterWithErrorFunc(ctx, func(a nfqueue.Attribute) int {
		select {
		case held <- func() { must(r.t, queue.SetVerdict(*a.PacketID, nfqueue.NfAccept)) }:
		default:
		}
		return 0
	}, func(error) int { return 1 }))

	r.gateway.run("nft", "add table inet extra\nadd chain inet extra hold")
	r.addRule("forward", "tcp flags == syn jump hold")
	if _, err := r.gateway.try("nft", "add rule inet extra hold queue num 7"); err != nil {
		// The kernel has only iptables' target, which nft cannot write.
		info := xt.Unknown(append(binary.NativeEndian.AppendUint16(binary.NativeEndian.AppendUint16(nil, number), 1), 0, 0, 0, 0))
		conn := &nftables.Conn{NetNS: r.gateway.FD()}
		conn.AddRule(&nftables.Rule{
			Table: &nftables.Table{Name: "extra", Family: nftables.TableFamilyINet}, Chain: &nftables.Chain{Name: "hold"},
			Exprs: []expr.Any{&expr.Target{Name: "NFQUEUE", Rev: 3, Info: &info}},
		})
		must(r.t, conn.Flush())
	}
	return held
}

func receive[T any](t *testing.T, from <-chan T) (item T) {
	t.Helper()
	select {
	case item = <-from:
	case <-time.After(waitLimit):
		t.Fatalf("nothing came in %v", waitLimit)
	}
	return item
}

// A repeat can still be inside the gateway when its original is taken, or come
// over the wire later still.
func TestLateSYNDisturbsNothing(t *testing.T) {
	inBothModes(t, []path{homePath, {family: ipv4, translation: routed}}, func(t *testing.T, r *rig) {
		listener, held := r.listen(), r.holdForwardedSYNs()
		var c connection
		dialed := make(chan error, 1)
		go func() {
			var err error
			c.initiator, err = r.dial(net.Dialer{})
			dialed <- err
		}()
		original, repeat := receive(t, held), receive(t, held)
		original()
		must(t, receive(t, dialed))
		c.responder = accept(t, listener)
		next, _ := sequenceNumbers(t, c.initiator)
		c.exchange(t)

		syns := r.server.count("syns", "tcp flags == syn")
		repeat()
		r.client.sendSegments(r.synFrom(c.source().Port(), next-1))
		time.Sleep(300 * time.Millisecond)
		if r.daemon != nil && syns.packets() > 0 {
			t.Error("a SYN reached the responder, which has other sequence numbers")
		}
		c.exchange(t)
		r.expectSplitIfRunning(c.source())
		if sockets := r.server.run("ss", "-Htn", "not", "dst", c.responder.RemoteAddr().String()); sockets != "" {
			t.Errorf("the responder has another connection: %s", sockets)
		}
	})
}

// While the daemon is frozen, a repeat of the SYN that it has dialled for passes.
func TestSYNThatIsOvertakenDuringAFreezeDisturbsNothing(t *testing.T) {
	t.Parallel()
	for _, p := range []path{{family: ipv6, translation: masquerade}, {family: ipv4, translation: routed}} {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, p, "--grace", "0s")
			serveEcho(t, r.listen())
			gate := r.server.tapTCP("drop")
			var conn *net.TCPConn
			dialed := make(chan error, 1)
			go func() {
				var err error
				conn, err = r.dial(net.Dialer{})
				dialed <- err
			}()
			waitUntil(t, "the daemon dials", gate.sawPackets)
			r.whileFrozen(func() {
				gate.remove()
				must(t, receive(t, dialed))
			})
			time.Sleep(time.Second)
			send(t, conn, "hello")
			must(t, conn.CloseWrite())
			expectText(t, conn, "hello")
		})
	}
}
