package keeper

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"headgate/internal/sock"
	"headgate/internal/status"
)

const (
	// daemonFD is the keeper's end of the socket to its daemon.
	daemonFD = 3
	// restartTimeout is how long connections wait for a daemon.
	restartTimeout = 4 * time.Second
	// resetTime lets the last resets leave before the packet path goes.
	resetTime = 100 * time.Millisecond
	// shortPause is for a lack of descriptors, and for a successor that is still preparing.
	shortPause = 50 * time.Millisecond
)

// process is the keeper's own side.
type process struct {
	log      *zap.Logger
	toDaemon *channel
	// commands has the daemon's messages that are not about records. It is nil once that has gone.
	commands     chan message
	successors   chan successor
	hasSuccessor atomic.Bool
	// accepting is held to keep new sockets in the listener.
	accepting  sync.Mutex
	acceptOnce sync.Once

	// These belong to the goroutine of Serve.
	daemonProcess *os.Process
	armedAt       time.Time
	restartTimer  <-chan time.Time
	fallback      fallback

	mu      sync.Mutex
	records Records
	daemon  Daemon
}

// Serve is the keeper's process. If it ends with no successor, it resets the connections
// and then calls remove with the records of the set-up. Once ctx has ended, it waits for none.
func Serve(ctx context.Context, log *zap.Logger, remove func(Records) error) error {
	toDaemon, err := channelOf(daemonFD)
	if err != nil {
		return err
	}
	p := &process{log: log, toDaemon: toDaemon, commands: make(chan message), successors: make(chan successor), records: Records{}}
	go p.read(p.commands)
	p.tell(message{Kind: greeting})
	// Until it is armed, another keeper is in charge.
	if first := <-p.commands; first.Kind != arm || !dismissPrevious(first) {
		return nil
	} else if err := p.arm(first); err != nil {
		return err
	}
	if handedOver := p.keep(ctx); handedOver {
		return nil
	}
	p.accepting.Lock()
	p.mu.Lock()
	for _, r := range p.records.choose(false) {
		closeFiles(r.Files)
	}
	closeFiles(p.records[Listener].Files)
	time.Sleep(resetTime)
	return remove(p.records)
}

func (p *process) read(commands chan<- message) {
	defer close(commands)
	for {
		m, err := p.toDaemon.receive()
		if errors.Is(err, errNoRoom) {
			p.log.Warn("a connection would not survive a crash", status.KeeperLost.Field(), zap.Error(err))
			continue
		} else if err != nil {
			if !errors.Is(err, io.EOF) {
				// Ending here has the daemon start another keeper.
				p.log.Error("the keeper cannot read from its daemon", status.KeeperLost.Field(), zap.Error(err))
				_ = p.log.Sync()
				os.Exit(1)
			}
			return
		}
		switch m.Kind {
		case put, drop:
			p.store(m)
		case ping:
			_ = p.toDaemon.send(m) // a daemon that has gone shows at the next read
		default:
			commands <- m
		}
	}
}

func (p *process) store(m message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.records.put(m.Records)
	for _, name := range m.Names {
		closeFiles(p.records[name].Files)
		delete(p.records, name)
	}
	if listener := p.records[Listener].Files; len(listener) > 0 && p.daemon.PID != 0 {
		p.acceptOnce.Do(func() { go p.accept(listener[0]) })
	}
}

// dismissPrevious relieves the keeper whose socket the message brings, unless that has given
// up waiting. No instant lies between its duty and ours, at which the daemon's death would
// leave both or neither.
func dismissPrevious(m message) (relieved bool) {
	if len(m.Records) == 0 {
		return true
	}
	before, err := channelOf(m.Records[0].Files[0])
	if err != nil {
		return false
	}
	defer before.Close()
	if before.send(message{Kind: dismiss}) == nil {
		return true
	}
	last, _ := before.receive() // one that has ended says nothing
	return last.Kind != refusal
}

func (p *process) arm(m message) (err error) {
	// The answer precedes the first socket, as the daemon takes none until it has it.
	p.tell(message{Kind: arm})
	if p.daemonProcess, err = os.FindProcess(m.Daemon.PID); err != nil {
		return err
	}
	p.armedAt = time.Now()
	p.change(func(d *Daemon) { *d = m.Daemon })
	p.store(message{})
	return p.awaitSuccessors()
}

func (p *process) change(change func(*Daemon)) Daemon {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.daemon)
	return p.daemon
}

// keep says whether someone else has become responsible for what the records hold.
func (p *process) keep(ctx context.Context) (handedOver bool) {
	for signalled := ctx.Done(); ctx.Err() == nil || p.commands != nil; {
		select {
		case m, open := <-p.commands:
			if m.Kind == end {
				return true
			} else if !p.handle(ctx, m, open) {
				return false
			}
		case v := <-p.successors:
			if over, handedOver := p.receive(ctx, v); over {
				return handedOver
			}
		case <-p.fallback.ended:
			if !p.replaceDaemon() {
				return false
			}
		case <-p.restartTimer:
			if p.restartTimer = time.After(shortPause); !p.hasSuccessor.Load() {
				p.log.Info("no daemon has come, so its connections are reset")
				p.fallback.kill()
				return false
			}
		case <-signalled:
			signalled = nil
		}
	}
	p.fallback.kill()
	return false
}

// handle says whether the keeper is to go on.
func (p *process) handle(ctx context.Context, m message, open bool) bool {
	if open {
		if m.Kind == standing {
			p.change(func(d *Daemon) { d.State = m.Daemon.State })
		}
		return true
	}
	p.commands, p.restartTimer = nil, time.After(restartTimeout)
	if p.noteEnd().State != Crashed || ctx.Err() != nil {
		return true
	}
	return p.replaceDaemon()
}

// accept runs for as long as the process.
func (p *process) accept(listener int) {
	watched, _ := unix.FcntlInt(uintptr(listener), unix.F_DUPFD_CLOEXEC, 0) // the process has hardly any open yet
	raw, err := os.NewFile(uintptr(watched), "listener").SyscallConn()
	if err != nil {
		return
	}
	// The names must differ from those that earlier keepers have given.
	serial := time.Now().UnixNano()
	_ = raw.Read(func(fd uintptr) bool {
		for ; ; serial++ {
			switch err := p.acceptOne(int(fd), fmt.Sprint(acceptedPrefix, serial)); {
			case errors.Is(err, unix.EAGAIN):
				return false
			case err != nil && !errors.Is(err, unix.ECONNABORTED):
				time.Sleep(shortPause)
			}
		}
	})
}

func (p *process) acceptOne(listener int, name string) error {
	p.accepting.Lock()
	defer p.accepting.Unlock()
	fd, peer, err := sock.Accept(listener)
	if err != nil {
		return err
	}
	own, _ := sock.Own(fd) // without it no SYN matches, and the connection is reset
	note, _ := json.Marshal(Ends{Own: own, Peer: peer})
	m := message{Kind: put, Records: []Record{{Name: name, Note: note, Files: []int{fd}}}}
	p.store(m)
	_ = p.toDaemon.send(m) // the next daemon gets it
	return nil
}

// IsAccepted picks out the records that the keeper has made.
func (r Record) IsAccepted() bool { return strings.HasPrefix(r.Name, acceptedPrefix) }
