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

	"headgate/bench/internal/measure"
	"headgate/bench/netns"
	"headgate/internal/keeper"
)

const (
	daemonTimeout = 10 * time.Second // to start, and to stop
	keptLogLines  = 40
)

// daemon is `headgate run` on the lab's gateway.
type daemon struct {
	cmd *exec.Cmd

	ready  chan struct{}
	exited chan struct{}
	// These may be read once exited is closed. The shim may refuse a socket, and so change the path, at any time.
	path     measure.UploadPath
	warnings []string
	err      error
}

// startDaemon runs this program's `run` command with more arguments, and waits until it is ready.
func startDaemon(ctx context.Context, gateway *netns.Namespace, args []string) (*daemon, error) {
	d := &daemon{
		cmd:   self(append([]string{"run", "--log-format", "json", "--history", "off"}, args...)...),
		ready: make(chan struct{}, 1), exited: make(chan struct{}),
	}
	// No stand-in may outlive the lab.
	d.cmd.Env = append(os.Environ(), keeper.SupervisedVariable+"=1")
	log, err := d.cmd.StderrPipe()
	if err != nil {
		return nil, err
	}
	if err := gateway.Do(d.cmd.Start); err != nil {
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
	case <-time.After(daemonTimeout):
		d.kill()
		return nil, d.failure("did not become ready")
	}
}

func (d *daemon) watch(log io.Reader) {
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
			d.path = measure.UploadPath{Name: entry.Path, Reason: entry.Reason, Limit: entry.Limit}
		case entry.Msg == "ready" && len(d.ready) == 0:
			d.ready <- struct{}{}
		case line != "" && entry.Level != "info" && entry.Level != "debug" && len(d.warnings) < keptLogLines:
			d.warnings = append(d.warnings, line)
		}
		if err != nil {
			d.err = d.cmd.Wait()
			return
		}
	}
}

// whileRunning is a context that also ends when the daemon does.
func (d *daemon) whileRunning(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		<-d.exited
		cancel()
	}()
	return ctx
}

// stop fails if the daemon had ended by itself.
func (d *daemon) stop() error {
	select {
	case <-d.exited:
		return d.failure("ended during the run")
	default:
	}
	// After SIGTERM its connections would wait for a restart.
	_ = d.cmd.Process.Signal(os.Interrupt) // it fails only if the daemon has just ended
	select {
	case <-d.exited:
	case <-time.After(daemonTimeout):
		d.kill()
	}
	if d.err != nil {
		return d.failure("did not stop cleanly")
	}
	return nil
}

func (d *daemon) kill() {
	_ = d.cmd.Process.Kill() // as in stop
	<-d.exited
}

func (d *daemon) failure(what string) error {
	return fmt.Errorf("the daemon %s (%s):\n  %s", what, d.cmd.ProcessState, strings.Join(d.warnings, "\n  "))
}
