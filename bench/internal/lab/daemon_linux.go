package lab

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"headgate/internal/keeper"
)

const (
	daemonPatience = 10 * time.Second // to start, and to stop
	keptLogLines   = 40
)

// Daemon is `headgate run` on the lab's gateway.
type Daemon struct {
	cmd     *exec.Cmd
	gateway *Namespace
	ready   chan struct{}
	exited  chan struct{}
	// These may be read once exited is closed.
	path       UploadPath
	complaints []string
	err        error
}

// StartDaemon runs this program's `run` command with more arguments, and waits until it is ready.
func (l *Lab) StartDaemon(ctx context.Context, args []string) (*Daemon, error) {
	d := &Daemon{
		cmd: Self(append([]string{"run", "--log-format", "json"}, args...)...), gateway: l.Gateway,
		ready: make(chan struct{}, 1), exited: make(chan struct{}),
	}
	// No stand-in may outlive the lab.
	d.cmd.Env = append(os.Environ(), keeper.SupervisedVariable+"=1")
	log, err := d.cmd.StderrPipe()
	if err != nil {
		return nil, err
	}
	if err := l.Gateway.Do(d.cmd.Start); err != nil {
		return nil, fmt.Errorf("starting the daemon: %w", err)
	}
	go d.watch(log)
	select {
	case <-d.ready:
		return d, nil
	case <-d.exited:
		return nil, d.failure("did not start")
	case <-ctx.Done():
		d.kill()
		return nil, ctx.Err()
	case <-time.After(daemonPatience):
		d.kill()
		return nil, d.failure("did not become ready")
	}
}

func (d *Daemon) watch(log io.Reader) {
	defer close(d.exited)
	for lines := bufio.NewReader(log); ; {
		line, err := lines.ReadString('\n')
		var entry struct {
			Level, Msg, Reason, Limit string
			Path                      string `json:"upload_path"`
		}
		_ = json.Unmarshal([]byte(line), &entry) // a fatal error or a panic is plain text
		switch line = strings.TrimSpace(line); {
		case entry.Path != "":
			d.path = UploadPath{Name: entry.Path, Reason: entry.Reason, Limit: entry.Limit}
		case entry.Msg == "ready" && len(d.ready) == 0:
			d.ready <- struct{}{}
		case line != "" && entry.Level != "info" && entry.Level != "debug" && len(d.complaints) < keptLogLines:
			d.complaints = append(d.complaints, line)
		}
		if err != nil {
			d.err = d.cmd.Wait()
			return
		}
	}
}

// PID is the daemon's process.
func (d *Daemon) PID() int { return d.cmd.Process.Pid }

// UploadPath says how the daemon controlled uploads. Call it after Stop, as the
// shim may refuse a socket at any time.
func (d *Daemon) UploadPath() UploadPath { return d.path }

// WhileRunning is a context that also ends when the daemon does.
func (d *Daemon) WhileRunning(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		<-d.exited
		cancel()
	}()
	return ctx
}

// Stop ends the daemon and returns the warnings it logged. It is an error if it had ended by itself.
func (d *Daemon) Stop() ([]string, error) {
	select {
	case <-d.exited:
		return nil, d.failure("ended during the run")
	default:
	}
	// After SIGTERM its connections would wait for a restart.
	_ = d.cmd.Process.Signal(os.Interrupt) // it fails only if the daemon has just ended
	select {
	case <-d.exited:
	case <-time.After(daemonPatience):
		d.kill()
	}
	if d.err != nil {
		return nil, d.failure("did not stop cleanly")
	}
	return d.complaints, nil
}

func (d *Daemon) kill() {
	_ = d.cmd.Process.Kill() // as in Stop
	<-d.exited
}

func (d *Daemon) failure(what string) error {
	return fmt.Errorf("the daemon %s (%s):\n  %s", what, d.cmd.ProcessState, strings.Join(d.complaints, "\n  "))
}
