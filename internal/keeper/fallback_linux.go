package keeper

import (
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"headgate/internal/status"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

const (
	fallbackVariable = "HEADGATE_STAND_IN"
	// A daemon that ends within shortLife, or panics within panicLife, continues a run of crashes.
	shortLife, panicLife = time.Second, time.Minute
	// After this many panics, or fallback daemons that never took the connections, the keeper gives up.
	mostFailures = 5
	// startTimeout covers a start on a slow router.
	startTimeout = 30 * time.Second
)

// IsFallback says whether a keeper has started this process.
func IsFallback() bool { return os.Getenv(fallbackVariable) != "" }

// TakeName has a process that was started by again show under the program's name.
func TakeName() {
	_ = os.WriteFile("/proc/self/comm", []byte(filepath.Base(os.Args[0])), 0) // it is only for ps
}

// selfCommand runs this very program, even if its file has been replaced.
func selfCommand(args []string) *exec.Cmd {
	return &exec.Cmd{Path: "/proc/self/exe", Args: append([]string{os.Args[0]}, args...), Stderr: os.Stderr}
}

type fallback struct {
	process *os.Process
	ended   chan struct{}
	starts  int
}

func (s *fallback) kill() {
	if s.process != nil {
		_ = s.process.Kill() // it may have ended
	}
}

// noteEnd follows the end of the daemon's socket.
func (p *process) noteEnd() Daemon {
	life := time.Since(p.armedAt)
	return p.change(func(d *Daemon) {
		if d.State != Running && d.State != Fallback {
			d.State = Stopped
			return
		}
		var printed unix.Stat_t
		for _, fd := range p.records[panicRecord].Files {
			_ = unix.Fstat(fd, &printed) // then it counts as a kill
		}
		d.State, d.ShortLives, d.Panics = Crashed, countRun(d.ShortLives, life < shortLife), countRun(d.Panics, printed.Size > 0 && life < panicLife)
	})
}

func countRun(before int, goesOn bool) int {
	if goesOn {
		return before + 1
	}
	return 0
}

// replaceDaemon says whether a daemon may still come.
func (p *process) replaceDaemon() bool {
	s, daemon := &p.fallback, p.change(func(*Daemon) {})
	if s.ended = nil; daemon.Panics >= mostFailures || s.starts >= mostFailures {
		p.log.Error("the daemon keeps failing, so its connections are reset and all traffic passes through", status.CrashLoop.Field(), zap.String("fix", status.CrashLoop.Fix()))
		return false
	}
	if daemon.Args == nil {
		return true
	}
	cmd, ended := selfCommand(daemon.Args), make(chan struct{})
	cmd.Env = append(os.Environ(), fallbackVariable+"=1")
	s.starts, s.ended, p.restartTimer = s.starts+1, ended, time.After(startTimeout)
	if err := cmd.Start(); err != nil {
		p.log.Error("cannot start a fallback daemon", status.CrashLoop.Field(), zap.Error(err))
		close(ended)
		return true
	}
	s.process = cmd.Process
	p.log.Info("the daemon has ended abruptly, and a fallback daemon takes its place", zap.Int("pid", cmd.Process.Pid))
	go func() {
		_ = cmd.Wait() // it has said why
		close(ended)
	}()
	return true
}
