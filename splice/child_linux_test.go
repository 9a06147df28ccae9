package splice

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"testing"
)

// childMark turns the test binary into a relay. Its value counts the pipes' files and
// the pairs, whose descriptors follow the standard three in that order.
const childMark = "HEADGATE_TEST_RELAY"

// runChild resumes all pairs and prints their results, until its input ends.
func runChild() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	var count, pairs int
	_, err := fmt.Sscan(os.Getenv(childMark), &count, &pairs)
	check(err)
	files := make([]int, count)
	for i := range files {
		files[i] = 3 + i
	}
	set, err := InheritPipes(files)
	check(err)
	relay, err := NewRelay(2, set)
	check(err)
	fmt.Println("ready")
	for i := range pairs {
		fd := 3 + count + 2*i
		relay.Resume(uint64(1+i), End{FD: fd}, End{FD: fd + 1, Dialled: true}, func(r Result) {
			fmt.Println(i, r.Written[0], r.Written[1], r.Err == nil)
		})
	}
	relay.Reclaim()
	_, _ = io.Copy(io.Discard, os.Stdin)
	relay.Suspend()
	os.Exit(0)
}

// keeper holds what outlives a child.
type keeper struct {
	files []*os.File
	mark  string
}

func newKeeper(t *testing.T, set *Pipes, pairs []*joined) *keeper {
	t.Helper()
	k := &keeper{mark: fmt.Sprint(childMark, "=", len(set.Files()), len(pairs))}
	keep := func(fd int) {
		file := os.NewFile(uintptr(fd), "kept")
		t.Cleanup(func() { file.Close() })
		k.files = append(k.files, file)
	}
	for _, fd := range set.Files() {
		keep(duplicate(t, fd))
	}
	for _, j := range pairs {
		keep(j.a.fd)
		keep(j.b.fd)
	}
	return k
}

type child struct {
	*exec.Cmd
	input  io.Closer
	output *bufio.Reader
}

// start returns just before the child's first Resume.
func (k *keeper) start(t *testing.T) child {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	cmd := exec.CommandContext(t.Context(), self)
	cmd.Env = append(os.Environ(), k.mark, "GOMAXPROCS=4", "GORACE=atexit_sleep_ms=0")
	cmd.ExtraFiles, cmd.Stderr = k.files, os.Stderr
	input, err := cmd.StdinPipe()
	must(t, err)
	output, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	c := child{cmd, input, bufio.NewReader(output)}
	_, err = c.output.ReadString('\n')
	must(t, err)
	return c
}

// report is a child's Result for one pair.
type report struct {
	pair    int
	written [2]int64
	clean   bool
}

func (c child) next() (r report, ok bool) {
	_, err := fmt.Fscanln(c.output, &r.pair, &r.written[0], &r.written[1], &r.clean)
	return r, err == nil
}

// finish waits for the child's end, and returns its remaining reports.
func (c child) finish(t *testing.T) (reports []report) {
	t.Helper()
	for r, ok := c.next(); ok; r, ok = c.next() {
		reports = append(reports, r)
	}
	if err := c.Wait(); err != nil && c.ProcessState.Exited() {
		t.Fatalf("the child failed: %v", err)
	}
	return reports
}
