package keeper

import (
	"context"
	"errors"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/control"
)

// Connections stand still for at most yieldTimeout, and timeoutPerRecord for each of
// their records, before a daemon that does not yield is killed. Its successor has as long.
const yieldTimeout, timeoutPerRecord = 2 * time.Second, time.Millisecond

// successor is a successor that has been greeted, and its request.
type successor struct {
	*channel
	pid     int
	request message
	over    chan struct{}
}

// awaitSuccessors serves one at a time. The others wait in the socket, which passes to the next keeper.
func (p *process) awaitSuccessors() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	copied, err := unix.FcntlInt(uintptr(p.records[socketRecord].Files[0]), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	file := os.NewFile(uintptr(copied), "successors")
	defer file.Close()
	listener, err := net.FileListener(file)
	if err != nil {
		return err
	}
	go func() {
		for {
			conn, err := listener.Accept()
			if socket, ok := conn.(*net.UnixConn); err == nil && ok {
				p.greet(socket)
			} else {
				time.Sleep(shortPause)
			}
		}
	}()
	return nil
}

func (p *process) greet(conn *net.UnixConn) {
	defer conn.Close()
	peer, err := control.PeerOf(conn)
	if err != nil || !peer.IsOwner() {
		_ = newChannel(conn).send(message{Kind: refusal}) // it may not wait for that
		return
	}
	p.hasSuccessor.Store(true)
	defer p.hasSuccessor.Store(false)
	v := successor{channel: newChannel(conn), pid: peer.PID, over: make(chan struct{})}
	_ = conn.SetReadDeadline(time.Now().Add(startTimeout))
	p.mu.Lock()
	err = errors.Join(v.put(p.records.choose(true), time.Second), v.send(message{Kind: greeting, Format: Format, Daemon: p.daemon}))
	p.mu.Unlock()
	if err != nil {
		return
	}
	if v.request, err = v.receive(); err != nil {
		v.request = message{Kind: refusal, Reason: "it ended or hung before it asked for the connections"}
	}
	p.successors <- v
	<-v.over
}

// receive says whether the keeper's work is over, and if so whether a successor has it.
func (p *process) receive(ctx context.Context, v successor) (over, handedOver bool) {
	switch v.request.Kind {
	case end:
		// The successor waits for the end of its socket, which is that of the process.
		p.fallback.kill()
		p.killDaemon()
		return true, false
	case take:
		hadDaemon := p.commands != nil
		if !p.haveDaemonYield(v.pid) || p.handOver(v) {
			return true, true
		}
		// A daemon that has yielded ends now, which counts as a crash.
		if hadDaemon && p.commands == nil && !p.handle(ctx, message{}, false) {
			return true, false
		}
		// A service manager needs the time to start another.
		if s := &p.fallback; !hadDaemon && s.ended == nil && s.starts < mostFailures {
			s.starts, p.restartTimer = s.starts+1, time.After(restartTimeout)
		}
	case refusal:
		if v.request.Reason != "" {
			go p.tell(message{Kind: refusal, Reason: v.request.Reason, Daemon: Daemon{PID: v.pid}})
		}
	}
	close(v.over)
	return false, false
}

// tell blocks while the daemon is frozen.
func (p *process) tell(m message) {
	_ = p.toDaemon.send(m) // it may have gone
}

func (p *process) killDaemon() {
	if p.commands != nil {
		_ = p.daemonProcess.Kill() // it may have just ended
		for range p.commands {
			continue
		}
		p.commands = nil
	}
}

func (p *process) timeout() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return yieldTimeout + time.Duration(len(p.records))*timeoutPerRecord
}

// haveDaemonYield fails if the daemon has ended everything instead.
func (p *process) haveDaemonYield(successor int) bool {
	if p.commands == nil {
		return true
	}
	go p.tell(message{Kind: yield, Daemon: Daemon{PID: successor}})
	for late := time.After(p.timeout()); ; {
		select {
		case m, open := <-p.commands:
			if !open {
				p.commands = nil
			}
			if !open || m.Kind == yielded || m.Kind == end {
				return m.Kind != end
			}
		case <-late:
			p.killDaemon()
			return true
		}
	}
}

func (p *process) handOver(v successor) bool {
	p.accepting.Lock()
	p.mu.Lock()
	err := errors.Join(v.put(p.records.choose(false), yieldTimeout), v.send(message{Kind: all}))
	p.mu.Unlock()
	if err == nil {
		err = v.awaitDismissal(p.timeout())
	}
	if err == nil {
		p.tell(message{Kind: replaced})
		return true
	}
	// One that is only frozen must not wake up with the sockets.
	if errors.Is(err, os.ErrDeadlineExceeded) && v.pid > 0 {
		_ = unix.Kill(v.pid, unix.SIGKILL)
	}
	p.accepting.Unlock()
	go p.tell(message{Kind: refusal, Reason: "it failed after it had asked for the connections", Daemon: Daemon{PID: v.pid}})
	return false
}

// awaitDismissal leaves no doubt: a dismissal is either read here, or cannot be sent.
func (v successor) awaitDismissal(timeout time.Duration) error {
	_ = v.SetReadDeadline(time.Now().Add(timeout))
	_, err := v.collect(Records{}, dismiss)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	// The reads that follow CloseRead never wait.
	_, _ = v.SetReadDeadline(time.Time{}), v.SetWriteDeadline(time.Now().Add(yieldTimeout))
	_, _ = v.send(message{Kind: refusal}), v.CloseRead() // it may have just ended
	if _, late := v.collect(Records{}, dismiss); late == nil {
		return nil
	}
	return err
}
