package lab

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"headgate/bench/netns"
)

const (
	listenTimeout = 30 * time.Second
	stopTimeout   = 2 * time.Second // between SIGTERM and SIGKILL
	pollInterval  = 10 * time.Millisecond
)

// Program is a user's command and its arguments. No shell reads them.
type Program struct {
	Args []string
	// Values reach the program twice: the one called server replaces {server}
	// in each argument, and is in the environment as HEADGATE_SERVER.
	Values map[string]string
}

// command has the environment of this process, less what would make a headgate take itself for a part of the lab.
func (p Program) command(ctx context.Context) *exec.Cmd {
	environment := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "HEADGATE_LAB_") })
	var pairs []string
	for name, value := range p.Values {
		pairs = append(pairs, "{"+name+"}", value)
		environment = append(environment, "HEADGATE_"+strings.ToUpper(name)+"="+value)
	}
	args, fill := slices.Clone(p.Args), strings.NewReplacer(pairs...)
	for i := 1; i < len(args); i++ {
		args[i] = fill.Replace(args[i])
	}
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = environment, os.Stderr, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = stopTimeout
	return cmd
}

// RunClient runs the program on the LAN. It gives it this process's standard streams, and ends it if ctx ends first.
// Its status is as a shell gives it: 128 and the signal's number, if a signal ended it.
func (l *Lab) RunClient(ctx context.Context, p Program) (status int, err error) {
	cmd := p.command(ctx)
	cmd.Stdin, cmd.Stdout, l.hasPrograms = os.Stdin, os.Stdout, true
	if err := l.Client.Do(cmd.Start); err != nil {
		return 0, fmt.Errorf("starting %s: %w", p.Args[0], err)
	}
	if err := cmd.Wait(); cmd.ProcessState == nil {
		return 0, err
	}
	if ending := cmd.ProcessState.Sys().(syscall.WaitStatus); ending.Signaled() {
		return 128 + int(ending.Signal()), nil
	}
	return cmd.ProcessState.ExitCode(), nil
}

// StartServer starts the program beyond the link, with its output on standard error,
// and returns when it has opened a port. It ends with the run.
func (l *Lab) StartServer(ctx context.Context, p Program) error {
	cmd := p.command(ctx)
	cmd.SysProcAttr.Setpgid, l.hasPrograms = true, true // Ctrl-C is for the client
	if err := l.Server.Do(cmd.Start); err != nil {
		return fmt.Errorf("starting %s: %w", p.Args[0], err)
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = cmd.Wait() // its state tells
	}()
	for deadline := time.Now().Add(listenTimeout); time.Now().Before(deadline); time.Sleep(pollInterval) {
		if isListening(l.Server) {
			return nil
		}
		select {
		case <-ended:
			// A server that detaches itself ends well, and leaves a child.
			if !cmd.ProcessState.Success() || len(processesIn(l.Server)) == 0 {
				return fmt.Errorf("the server %s: it ended before it opened a port (%s)", p.Args[0], cmd.ProcessState)
			}
		default:
		}
	}
	return fmt.Errorf("the server %s: it opened no TCP or UDP port within %v", p.Args[0], listenTimeout)
}

// isListening reports whether the namespace has a listening TCP socket, or an unconnected UDP one.
//
//nolint:staticcheck // sock_diag would need two kernel modules, and these tables are short
func isListening(in *netns.Namespace) (found bool) {
	_ = in.Do(func() error { // a table that cannot be read lists no socket
		thread, err := procfs.NewFS("/proc/thread-self")
		tcp, _ := thread.NetTCP()
		tcp6, _ := thread.NetTCP6()
		udp, _ := thread.NetUDP()
		udp6, _ := thread.NetUDP6()
		for _, socket := range slices.Concat(tcp, tcp6) {
			found = found || socket.St == unix.BPF_TCP_LISTEN
		}
		for _, socket := range slices.Concat(udp, udp6) {
			found = found || socket.St == unix.BPF_TCP_CLOSE
		}
		return err
	})
	return found
}

// processesIn lists the other processes that live in a namespace.
func processesIn(n *netns.Namespace) (pids []int) {
	own, _ := os.Stat(n.Path())
	all, _ := procfs.AllProcs() // without /proc, no namespace could have been made
	for _, p := range all {
		if theirs, err := os.Stat(fmt.Sprintf("/proc/%d/ns/net", p.PID)); err == nil && p.PID != os.Getpid() && os.SameFile(own, theirs) {
			pids = append(pids, p.PID)
		}
	}
	return pids
}

// endPrograms ends the programs and what they left running, which would otherwise outlive the lab.
func (l *Lab) endPrograms() {
	signal, began := syscall.SIGTERM, time.Now()
	for ; l.hasPrograms && time.Since(began) < 2*stopTimeout; time.Sleep(5 * pollInterval) {
		left := append(processesIn(l.Client), processesIn(l.Server)...)
		if len(left) == 0 {
			return
		}
		for _, pid := range left {
			_ = syscall.Kill(pid, signal) // it fails only if the process has just ended
		}
		if signal = 0; time.Since(began) > stopTimeout {
			signal = syscall.SIGKILL
		}
	}
}
