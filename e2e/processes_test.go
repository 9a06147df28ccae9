//go:build linux

package e2e

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// running lists the processes of one of headgate's commands: "run" or "keep".
func (ns *namespace) running(command string) []int {
	return slices.DeleteFunc(ns.processes(), func(pid int) bool {
		line, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
		return !strings.Contains(string(line), "\x00"+command+"\x00")
	})
}

func signalAll(pids []int, signal unix.Signal) {
	for _, pid := range pids {
		_ = unix.Kill(pid, signal) // it may have ended
	}
}

// crash ends the daemon or its fallback daemon, and returns once the next fallback daemon is ready.
func (r *rig) crash(signal unix.Signal) {
	r.t.Helper()
	before := r.daemon.starts()
	signalAll(r.gateway.running("run"), signal)
	waitUntil(r.t, "a fallback daemon is ready", func() bool { return r.daemon.starts() > before })
}

// loseKeeper returns once the daemon has another, which is in charge.
func (r *rig) loseKeeper(signal unix.Signal) {
	r.t.Helper()
	replacements := func() int { return strings.Count(r.daemon.log(), "the keeper has ended") }
	before := replacements()
	signalAll(r.gateway.running("keep"), signal)
	waitUntil(r.t, "the keeper is replaced", func() bool { return replacements() > before })
}

// killEverything freezes the processes first, so that none replaces another.
func (r *rig) killEverything() {
	r.t.Helper()
	waitUntil(r.t, "every process has ended", func() bool {
		pids := r.gateway.processes()
		signalAll(pids, unix.SIGSTOP)
		signalAll(pids, unix.SIGKILL)
		return pids == nil
	})
	r.daemon.wait()
}

// descriptors counts what a daemon has open, and the files that its keeper has.
type descriptors struct{ pipes, others, kept int }

// mostSpare sockets are made before they are needed: a batch for each address family.
const mostSpare = 2 * 16

// openFiles gives what each descriptor leads to. It leaves out the one file of estimates,
// which comes with the first traffic.
func openFiles(pid int) map[int]string {
	files, hasState := map[int]string{}, false
	directory := fmt.Sprintf("/proc/%d/fd/", pid)
	entries, _ := os.ReadDir(directory)
	for _, entry := range entries {
		fd, _ := strconv.Atoi(entry.Name())
		if target, err := os.Readlink(directory + entry.Name()); strings.HasPrefix(target, "/memfd:state") && !hasState {
			hasState = true
		} else if err == nil {
			files[fd] = target
		}
	}
	return files
}

// isSpare knows a TCP socket that was never used by its lack of a mark.
func isSpare(pidfd, number int) bool {
	fd, err := unix.PidfdGetfd(pidfd, number, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	info, err := unix.GetsockoptTCPInfo(fd, unix.SOL_TCP, unix.TCP_INFO)
	mark, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK)
	return err == nil && info.State == unix.BPF_TCP_CLOSE && info.Segs_in == 0 && mark == 0
}

func (d *daemon) openDescriptors() (open descriptors) {
	d.t.Helper()
	pidfd, err := unix.PidfdOpen(d.cmd.Process.Pid, 0)
	must(d.t, err)
	defer unix.Close(pidfd)
	spare := 0
	for fd, target := range openFiles(d.cmd.Process.Pid) {
		switch {
		case strings.HasPrefix(target, "pipe:"):
			open.pipes++
		case spare < mostSpare && strings.HasPrefix(target, "socket:") && isSpare(pidfd, fd):
			spare++
		default:
			open.others++
		}
	}
	// A keeper copies its listeners in its own time, so each file counts once.
	kept := map[string]bool{}
	for _, pid := range d.gateway.running("keep") {
		for _, target := range openFiles(pid) {
			kept[target] = true
		}
	}
	open.kept = len(kept)
	return open
}

func (r *rig) expectDescriptors(baseline descriptors) {
	r.t.Helper()
	if !eventually(func() bool {
		open := r.daemon.openDescriptors()
		return open.others <= baseline.others && open.pipes <= baseline.pipes && open.kept <= baseline.kept
	}) {
		r.t.Fatalf("headgate's descriptors are %+v, and began as %+v; its sockets:\n%s",
			r.daemon.openDescriptors(), baseline, r.ss("-tn"))
	}
}
