package papers

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/load"
	"headgate/internal/governor"
)

// The hosts whose flows are split, and passed through.
const (
	splitHost = iota
	rivalHost
)

// PlayInLab runs a setup in a lab of its own, as uploads through the daemon, which
// also gets the given arguments. The process must be lab.Inside. Calls may overlap.
//
// A flow that passes the daemon by has only Delivered counted. Flows that start
// together may have one another's other counts.
func PlayInLab(ctx context.Context, setup Setup, daemonArguments []string) (*Outcome, error) {
	if err := setup.checkPlayable(); err != nil {
		return nil, err
	}
	// The record goes through a pipe, so that no file can be left behind.
	record, recordEnd, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer record.Close()
	p := &labRun{Setup: &setup, tallies: make([]Tally, len(setup.Flows)), outcome: Outcome{Setup: setup}}
	followed := make(chan error, 1)
	go func() { followed <- p.follow(record) }()
	outcome, err := lab.Run(ctx, lab.Config{Link: new(setup.link()), Hosts: 2, Prepare: p.prepare, Daemon: append([]string{
		"--cc", p.Flows[0].Controller, "--exclude", lab.HostAddress(rivalHost).String(), "--grace", "0s",
		"--record", fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), recordEnd.Fd()),
	}, daemonArguments...)}, p.transfer)
	if recordEnd.Close(); err != nil {
		return nil, err
	}
	health := outcome.Emulators[0]
	p.outcome.Drops, p.outcome.Problem, p.outcome.Void, p.outcome.Path = health.Lost, health.Problem(), health.Void(), outcome.Path
	return &p.outcome, <-followed
}

func (s *Setup) prepare(l *lab.Lab) error {
	if err := l.Server.SetSysctl("net.ipv4.tcp_rmem", ampleBuffers); err != nil || s.DelayedAcks {
		return err
	}
	return l.AckEveryPacket()
}

// labRun is a setup being played.
type labRun struct {
	*Setup
	outcome Outcome

	mu      sync.Mutex
	tallies []Tally
}

func (p *labRun) count(flow int, change func(*Tally)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.tallies[flow])
}

// transfer runs the flows and tallies them, until the end or until one breaks.
func (p *labRun) transfer(ctx context.Context, l *lab.Lab) error {
	running, finish := context.WithCancel(ctx)
	defer finish()
	flows, running := errgroup.WithContext(running)
	for i, f := range p.Flows {
		flows.Go(func() error {
			err := load.Sleep(running, f.Start)
			if err == nil {
				err = p.upload(running, l, i)
			}
			if running.Err() == nil {
				return fmt.Errorf("flow %d broke after %v: %w", i+1, time.Since(l.Zero).Round(time.Millisecond), err)
			}
			return nil
		})
	}
	p.outcome.Flows = make([]History, len(p.Flows))
	for n := 0; n <= samples && load.Sleep(running, time.Until(l.Zero.Add(p.sampleTime(n)))) == nil; n++ {
		for i := range p.Flows {
			p.count(i, func(t *Tally) {
				t.At = p.sampleTime(n)
				p.outcome.Flows[i] = append(p.outcome.Flows[i], *t)
			})
		}
	}
	finish()
	return errors.Join(flows.Wait(), ctx.Err())
}

const (
	plainHeaders    = 40 // of IP and TCP, in bytes
	timestampOption = 12
	chunkSize       = 64 << 10
	// Linux holds an acknowledgement back while unread data narrows its window, so a late
	// reader would merge many. A window far below the buffer never narrows.
	ampleWindow  = 4 << 20
	ampleBuffers = "4096 33554432 33554432"
)

// payload is the data in a full packet, in bytes.
func (s *Setup) payload() int { return s.PacketSize - plainHeaders - timestampOption }

// tuneReceiver is repeated after each read, because the kernel rewrites the clamp.
func (s *Setup) tuneReceiver(fd int) error {
	return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_WINDOW_CLAMP, cmp.Or(s.ReceiveWindow*s.payload(), ampleWindow))
}

// upload runs the nth flow until ctx ends or it breaks.
func (p *labRun) upload(ctx context.Context, l *lab.Lab, n int) error {
	sender := load.End{In: l.Client, Address: lab.HostAddress(rivalHost)}
	if p.splits(p.Flows[n]) {
		sender.Address = lab.HostAddress(splitHost)
	}
	sender.Options = func(fd int) error { return unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, rival) }
	sender.Job = func(conn *net.TCPConn) (err error) {
		for zeros := make([]byte, chunkSize); err == nil; {
			_, err = conn.Write(zeros)
		}
		return err
	}
	receiver := load.End{In: l.Server, Address: lab.ServerAddress(0)}
	receiver.Options = func(fd int) error {
		return errors.Join(unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_MAXSEG, p.PacketSize-plainHeaders), p.tuneReceiver(fd))
	}
	receiver.Job = func(conn *net.TCPConn) (err error) {
		for buffer, bytes := make([]byte, chunkSize), 0; err == nil; {
			if bytes, err = conn.Read(buffer); err == nil {
				load.Control(conn, func(fd uintptr) { err = p.tuneReceiver(int(fd)) })
			}
			p.count(n, func(t *Tally) { t.Delivered += float64(bytes) / float64(p.payload()) })
		}
		return err
	}
	return load.Connect(ctx, sender, receiver)
}

// follow counts what the daemon's record says of the link leg, until the record ends.
// It gives the flows their places in the order in which they first appear.
func (p *labRun) follow(from io.Reader) error {
	var unclaimed []int
	for i, f := range p.Flows {
		if p.splits(f) {
			unclaimed = append(unclaimed, i)
		}
	}
	places := map[uint64]int{}
	for decoder := json.NewDecoder(from); ; {
		var entry governor.RecordEntry
		if err := decoder.Decode(&entry); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("reading the daemon's record: %w", err)
		}
		for _, f := range entry.Flows {
			if _, known := places[f.ID]; !known && entry.Direction == "up" && len(unclaimed) > 0 {
				places[f.ID], unclaimed = unclaimed[0], unclaimed[1:]
			}
			place, known := places[f.ID]
			if !known || entry.Direction != "up" {
				continue
			}
			p.count(place, func(t *Tally) {
				window := float64(f.Window) / float64(p.payload())
				if f.TimedOut {
					t.Timeouts++
				} else if f.Lost > 0 && window < t.Window {
					t.Cuts++
				}
				t.Window, t.Lost = window, t.Lost+f.Lost
				for _, sample := range f.Samples {
					t.RTTSum += time.Duration(sample.RTT) * time.Microsecond
					t.RTTCount++
				}
			})
		}
	}
}
