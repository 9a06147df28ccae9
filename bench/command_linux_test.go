package bench

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/report"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// session is the built program, part of the way through `headgate bench`.
type session struct {
	cmd    *exec.Cmd
	stdout bytes.Buffer
	stderr *bufio.Scanner
}

// processes lists those that run a program.
func processes(program string) (found []string) {
	links, _ := filepath.Glob("/proc/[0-9]*/exe")
	for _, link := range links {
		if target, _ := os.Readlink(link); target == program {
			found = append(found, filepath.Dir(link))
		}
	}
	return found
}

func eventually(t *testing.T, program string, count int) {
	t.Helper()
	for deadline := time.Now().Add(10 * time.Second); len(processes(program)) != count; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("want %d processes, have %v", count, processes(program))
		}
	}
}

// startUntil returns once a run with the daemon is under way, after the given line of progress.
func startUntil(t *testing.T, program, progress string, args ...string) *session {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	s := &session{cmd: exec.CommandContext(ctx, program, append([]string{"bench"}, args...)...)}
	s.cmd.Stdout, s.cmd.SysProcAttr = &s.stdout, &syscall.SysProcAttr{Setpgid: true}
	stderr, err := s.cmd.StderrPipe()
	if err == nil {
		err = s.cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	s.stderr = bufio.NewScanner(stderr)
	if said := s.readUntil(progress); !strings.Contains(said, progress) {
		if err := s.cmd.Wait(); strings.Contains(said, lab.ErrForbidden.Error()) {
			t.Skip(said)
		} else {
			t.Fatalf("%v: %s", err, said)
		}
	}
	eventually(t, program, 5) // the command, the lab, the emulator, the daemon and its keeper
	return s
}

func (s *session) readUntil(text string) (said string) {
	for !strings.Contains(said, text) && s.stderr.Scan() {
		said += s.stderr.Text() + "\n"
	}
	return said
}

func TestTheBuiltCommand(t *testing.T) {
	program := filepath.Join(t.TempDir(), "headgate")
	if output, err := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", program, "headgate/cmd/headgate").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}

	t.Run("relay", func(t *testing.T) { testRelay(t, program) })
	t.Run("isp", func(t *testing.T) { testISP(t, program) })
	t.Run("exec", func(t *testing.T) { testExec(t, program) })
	t.Run("reports", func(t *testing.T) { testReports(t, program) })
	t.Run("research", func(t *testing.T) { testResearch(t, program) })

	t.Run("Ctrl-C keeps the finished rows and leaves nothing", func(t *testing.T) {
		s := startUntil(t, program, "[4/4]", "--duration", "4s", "--down", "10M", "--up", "5 Mbit/s", "--json")
		if err := syscall.Kill(-s.cmd.Process.Pid, syscall.SIGINT); err != nil {
			t.Fatal(err)
		}
		said := s.readUntil("interrupted")
		if err := s.cmd.Wait(); err == nil || !strings.Contains(said, "interrupted after 1 of 2 rows") {
			t.Errorf("%v: %s", err, said)
		}
		eventually(t, program, 0)
		var result report.Report
		if err := json.Unmarshal(s.stdout.Bytes(), &result); err != nil || result.Complete || len(result.Rows) != 1 {
			t.Fatalf("%v: %.200s", err, s.stdout.String())
		}
		without, with := result.Rows[0].Arms[0].Figures, result.Rows[0].Arms[1].Figures
		if without["delay_p50"] < 100 || with["delay_p50"] > without["delay_p50"]/2 || with["goodput.all-down"] < 50 {
			t.Errorf("passthrough: %v\nheadgate: %v", without, with)
		}
	})

	t.Run("the results name the path of uploads", func(t *testing.T) { testUploadPaths(t, program) })

	t.Run("papers sets the lab beside the simulator", func(t *testing.T) { testPapersInTheLab(t, program) })

	t.Run("SIGKILL leaves nothing", func(t *testing.T) {
		s := startUntil(t, program, "[2/2]", "cable-up", "--duration", "3s")
		if err := s.cmd.Process.Kill(); err != nil {
			t.Fatal(err)
		}
		eventually(t, program, 0)
		if said := s.readUntil("\x00"); s.cmd.Wait() == nil || s.stdout.Len() > 0 {
			t.Errorf("the lab ran on to its end: %s%s", said, &s.stdout)
		}
	})
}
