package relay

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
)

const (
	// blockSize is what one write or read takes, as in iperf3.
	blockSize = 128 << 10
	// warmUp lets windows and buffers grow before anything is counted.
	warmUp = time.Second
)

// fibre is the link of the scenario of that name.
var fibre = link.Config{
	Phases: []link.Phase{{Rates: [2]float64{link.Down: 300e6, link.Up: 50e6}, RTT: 8 * time.Millisecond}},
	Buffer: link.Buffer{Time: 100 * time.Millisecond},
}

// transfers are flows that send as fast as they can.
type transfers struct {
	received atomic.Int64
	// stalled makes the receivers stop reading.
	stalled atomic.Bool

	connections []connection
	running     sync.WaitGroup
	ending      atomic.Bool
	failure     atomic.Pointer[error]
}

func (t *transfers) add(c connection, d link.Direction) {
	t.connections = append(t.connections, c)
	sender, receiver := c.server, c.client
	if d == link.Up {
		sender, receiver = receiver, sender
	}
	t.repeat(func(block []byte) error {
		_, err := sender.write(block)
		return err
	})
	t.repeat(func(block []byte) error {
		if t.stalled.Load() {
			time.Sleep(100 * time.Millisecond)
			return nil
		}
		n, err := receiver.read(block)
		t.received.Add(int64(n))
		return err
	})
}

func (t *transfers) repeat(step func(block []byte) error) {
	t.running.Go(func() {
		block := make([]byte, blockSize)
		for !t.ending.Load() {
			if err := step(block); err != nil && !t.ending.Load() && !t.stalled.Load() {
				t.failure.CompareAndSwap(nil, &err)
				return
			}
		}
	})
}

// end reports the first transfer that broke.
func (t *transfers) end() error {
	t.ending.Store(true)
	for _, c := range t.connections {
		c.cut()
	}
	t.running.Wait()
	if err := t.failure.Load(); err != nil {
		return fmt.Errorf("a transfer broke: %w", *err)
	}
	return nil
}

// bulk measures throughput and its cost, for flows in one direction.
func bulk(name string, bottleneck *link.Config, flows int, d link.Direction) experiment {
	return experiment{bottleneck: bottleneck, connections: flows, play: func(ctx context.Context, r *rig, s Settings, got figures) (err error) {
		if err := r.grow(ctx, flows); err != nil {
			return err
		}
		var t transfers
		for _, c := range r.open {
			t.add(c, d)
		}
		defer func() { err = errors.Join(err, t.end()) }()
		if err := load.Sleep(ctx, min(warmUp, s.Duration)); err != nil {
			return err
		}
		began, bytes, relay, ends := time.Now(), t.received.Load(), r.relay.CPU(), lab.ProcessCPU(os.Getpid())
		if err := load.Sleep(ctx, s.Duration); err != nil {
			return err
		}
		gigabytes := float64(t.received.Load()-bytes) / 1e9
		relay, ends = r.relay.CPU()-relay, lab.ProcessCPU(os.Getpid())-ends
		if gigabytes == 0 {
			return errors.New("nothing arrived")
		}
		got[name+".rate"] = 8000 * gigabytes / time.Since(began).Seconds()
		got[name+".cpu_with_ends"] = (relay + ends).Seconds() / gigabytes
		if r.relay != nil {
			got[name+".cpu"] = relay.Seconds() / gigabytes
		}
		return nil
	}}
}
