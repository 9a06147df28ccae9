//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"syscall"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"headgate/bench/netns"
	"headgate/internal/wire"
)

const (
	// binaryVariable names a headgate binary to test in place of a fresh build.
	binaryVariable = "HEADGATE_E2E_BINARY"
	// rootlessVariable has root run the tests as another user would: in a user namespace,
	// with the lab's steering.
	rootlessVariable = "HEADGATE_E2E_ROOTLESS"
	// stageVariable says which process this is, once it is in namespaces of its own.
	stageVariable = "HEADGATE_E2E_STAGE"
)

// errIsolation is why the tests could not leave the host's namespaces.
var errIsolation error

func TestMain(m *testing.M) {
	switch os.Getenv(stageVariable) {
	case "":
		os.Exit(buildAndIsolate(m))
	case "init":
		os.Exit(superviseTests())
	case successorStage:
		os.Exit(playFailingSuccessor(os.Args[1]))
	}
	goleak.VerifyTestMain(m)
}

// superviseTests is the first process of a PID namespace. It reaps the daemons' orphans,
// and its end ends every keeper and stand-in.
func superviseTests() (exitCode int) {
	// Whatever the daemon keeps in /run and /var/lib must not meet that of a real one.
	err := errors.Join(unix.Mount("", "/", "", unix.MS_PRIVATE|unix.MS_REC, ""), unix.Mount("tmpfs", "/run", "tmpfs", 0, ""), unix.Mount("tmpfs", "/var/lib", "tmpfs", 0, ""), unix.Mount("proc", "/proc", "proc", 0, ""))
	tests := exec.Command("/proc/self/exe", os.Args[1:]...)
	tests.Stdout, tests.Stderr, tests.Env = os.Stdout, os.Stderr, append(os.Environ(), stageVariable+"=tests")
	if err = errors.Join(err, tests.Start()); err != nil {
		fmt.Fprintln(os.Stderr, "isolate the tests:", err)
		return 1
	}
	for {
		var status unix.WaitStatus
		if pid, _ := unix.Wait4(-1, &status, 0, nil); pid == tests.Process.Pid {
			return status.ExitStatus() & 0xff
		}
	}
}

// isRootless says whether the daemons attach in the lab's way, as BPF is refused.
func isRootless() bool { return os.Getenv(wire.LabVariable) != "" }

// buildAndIsolate builds the daemon while modules can still be downloaded,
// then runs this test binary again in new namespaces.
func buildAndIsolate(m *testing.M) (exitCode int) {
	binary := os.Getenv(binaryVariable)
	if binary == "" {
		dir, err := os.MkdirTemp("", "headgate-e2e-")
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
		defer func() { _ = os.RemoveAll(dir) }()
		binary = filepath.Join(dir, "headgate")
		if err := buildDaemon(binary); err != nil {
			fmt.Fprintln(os.Stderr, "build headgate:", err)
			return 1
		}
	}

	// Pdeathsig fires when the thread that forked ends, not the process.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	tests := isolatedTests(binary)
	if errIsolation = tests.Start(); errIsolation != nil {
		return m.Run() // every test skips, and says why
	}
	if err := tests.Wait(); err != nil {
		if exit, ok := errors.AsType[*exec.ExitError](err); !ok || !exit.Exited() {
			fmt.Fprintln(os.Stderr, "isolated tests:", err)
		}
		return 1
	}
	return 0
}

func builtWithRace() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// buildDaemon builds with the race detector when the tests themselves have it.
func buildDaemon(output string) error {
	args, cgo := []string{"build", "-o", output}, "CGO_ENABLED=0"
	if builtWithRace() {
		args, cgo = append(args, "-race"), "CGO_ENABLED=1"
	}
	build := exec.Command("go", append(args, "headgate/cmd/headgate")...)
	build.Env = append(os.Environ(), cgo)
	build.Stderr = os.Stderr
	return build.Run()
}

func isolatedTests(binary string) *exec.Cmd {
	// The tests mostly wait, so more of them than there are cores can run at
	// once. A -parallel given by the user comes later and wins.
	tests := exec.Command("/proc/self/exe", append([]string{"-test.parallel=6"}, os.Args[1:]...)...)
	tests.Stdout, tests.Stderr = os.Stdout, os.Stderr
	tests.Env = append(os.Environ(),
		binaryVariable+"="+binary,
		stageVariable+"=init",
		"PATH="+os.Getenv("PATH")+":/usr/local/sbin:/usr/sbin:/sbin")
	tests.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNS | unix.CLONE_NEWNET | unix.CLONE_NEWPID, Pdeathsig: syscall.SIGKILL}
	if len(wire.LackingCapabilities()) > 0 || os.Getenv(rootlessVariable) != "" {
		tests.Env = append(tests.Env, wire.LabVariable+"=1")
		netns.AsRoot(tests.SysProcAttr)
	}
	return tests
}
