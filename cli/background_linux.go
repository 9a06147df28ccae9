package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
)

// The command starts an intermediate process, which starts the daemon and exits. The daemon is
// then a child of init by the time that it announces itself, as systemd wants.
const (
	roleVariable                 = "HEADGATE_BACKGROUND"
	roleIntermediate, roleDaemon = "intermediate", "daemon"
	// reportFD is the daemon's end of a pipe, on which it writes ready or why it is not.
	reportFD = 3
	ready    = "\n"
)

// starter is the command that waits for a daemon in the background. A nil one ignores reports.
type starter struct{ pipe *os.File }

// goIntoBackground runs this program again as a daemon, with the same arguments. There it
// returns a starter. Here it returns none, once the daemon is ready or has failed.
func goIntoBackground(ctx context.Context) (*starter, error) {
	switch os.Getenv(roleVariable) {
	case roleDaemon:
		syscall.CloseOnExec(reportFD)
		return &starter{os.NewFile(reportFD, "starter")}, os.Unsetenv(roleVariable)
	case roleIntermediate:
		_, err := startAs(roleDaemon, os.NewFile(reportFD, "starter"))
		return nil, err
	}
	reports, pipe, err := os.Pipe()
	if err != nil {
		return nil, fmt.Errorf("cannot go into the background: %w", err)
	}
	defer reports.Close()
	cmd, err := startAs(roleIntermediate, pipe)
	if pipe.Close(); err != nil {
		return nil, err
	}
	// The intermediate process leads a session of its own, whose process group the daemon stays in.
	defer context.AfterFunc(ctx, func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) })()
	_ = cmd.Wait() // it has said why, and the pipe ends
	switch report, _ := io.ReadAll(reports); string(report) {
	case ready:
		return nil, nil
	case "":
		return nil, errors.New("the daemon ended before it was ready")
	default:
		return nil, errors.New(string(report))
	}
}

func startAs(role string, pipe *os.File) (*exec.Cmd, error) {
	// By its path, so that the process keeps its name.
	program, err := os.Executable()
	cmd := &exec.Cmd{
		Path: program, Args: os.Args, Env: append(os.Environ(), roleVariable+"="+role),
		Stderr: os.Stderr, ExtraFiles: []*os.File{pipe}, SysProcAttr: &syscall.SysProcAttr{Setsid: role == roleIntermediate},
	}
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("cannot go into the background: %w", err)
	}
	return cmd, nil
}

// report ends the command, with err. It says whether the command has heard that,
// which it has only of the first.
func (s *starter) report(err error) bool {
	if s == nil {
		return false
	}
	report := ready
	if err != nil {
		report = err.Error()
	}
	_, err = s.pipe.WriteString(report)
	s.pipe.Close()
	return err == nil
}
