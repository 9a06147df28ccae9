package governor

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestPipeThatNobodyReadsHoldsUpNeitherControlNorClose(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	must(t, unix.Mkfifo(path, 0o600))
	reader, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	must(t, err)
	defer unix.Close(reader)
	_, err = unix.FcntlInt(uintptr(reader), unix.F_SETPIPE_SZ, 4096)
	must(t, err)

	w := open(t, path, 1000)
	w.Start()
	writeTicks(w, 5*recordBacklog)
	if err := w.Close(); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("Close returned %v, want a timeout", err)
	}
	if _, err := os.Stat(path + ".1"); err == nil {
		t.Error("the pipe was renamed")
	}
}
