package keeper

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newPair(t *testing.T) (a, b *channel) {
	t.Helper()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	a, err = channelOf(pair[0])
	must(t, err)
	b, err = channelOf(pair[1])
	must(t, err)
	t.Cleanup(func() { _, _ = a.Close(), b.Close() })
	return a, b
}

func countOpen(t *testing.T) int {
	t.Helper()
	entries, err := os.ReadDir("/proc/self/fd")
	must(t, err)
	return len(entries)
}

func inodes(files []int) (all []uint64) {
	for _, fd := range files {
		var file unix.Stat_t
		_ = unix.Fstat(fd, &file) // a closed one has zero
		all = append(all, file.Ino)
	}
	return all
}

func TestRecordsArriveWithTheirOwnFilesAndLeakNone(t *testing.T) {
	var files []int
	for range 8 {
		fd, err := unix.MemfdCreate("file", unix.MFD_CLOEXEC)
		must(t, err)
		files = append(files, fd)
	}
	defer closeFiles(files)
	for seed := range uint64(20) {
		random, want := rand.New(rand.NewPCG(seed, 0)), Records{}
		var sent []Record
		for range random.IntN(200) {
			// Names repeat, and some records fill a message with their files or their note.
			r, count, size := Record{Name: fmt.Sprint(random.IntN(40))}, random.IntN(4), random.IntN(100)
			switch random.IntN(40) {
			case 0:
				count = mostFiles
			case 1:
				size = longestMessage / 2
			}
			for range count {
				r.Files = append(r.Files, files[random.IntN(len(files))])
			}
			r.Note, _ = json.Marshal(strings.Repeat("n", size))
			sent, want[r.Name] = append(sent, r), r
		}
		from, to := newPair(t)
		before, got, failure := countOpen(t), Records{}, make(chan error)
		go func() { failure <- errors.Join(from.put(sent, time.Minute), from.send(message{Kind: all})) }()
		_, err := to.collect(got, all)
		must(t, errors.Join(err, <-failure))
		for name, r := range want {
			if string(got[name].Note) != string(r.Note) || fmt.Sprint(inodes(got[name].Files)) != fmt.Sprint(inodes(r.Files)) {
				t.Fatalf("seed %d: record %s has changed", seed, name)
			}
			closeFiles(got[name].Files)
		}
		if after := countOpen(t); after != before || len(got) != len(want) {
			t.Fatalf("seed %d: %d of %d records have come, and %d descriptors have become %d", seed, len(got), len(want), before, after)
		}
	}
}

func TestMalformedMessageLeavesNoDescriptorOpen(t *testing.T) {
	from, to := newPair(t)
	before := countOpen(t)
	for _, body := range []string{`{`, `{"counts":[1]}`, `{"records":[{}],"counts":[2]}`, `{"records":[{}],"counts":[-1]}`, `{"records":[{}],"counts":[0]}`, `{}`} {
		_, _, err := from.WriteMsgUnix([]byte(body), unix.UnixRights(unix.Stderr), nil)
		must(t, err)
		if _, err := to.receive(); err == nil || countOpen(t) != before {
			t.Fatalf("%s gives %v, and %d descriptors have become %d", body, err, before, countOpen(t))
		}
	}
}

func TestLastWordsArriveFromAnEndThatLeftMessagesUnread(t *testing.T) {
	from, to := newPair(t)
	must(t, errors.Join(to.send(message{Kind: ping}), from.send(message{Kind: end}), from.Close()))
	if m, err := to.receive(); m.Kind != end {
		t.Errorf("received %+v (error: %v)", m, err)
	}
}

func TestOneKeeperIsInChargeHoweverLateTheDismissal(t *testing.T) {
	const timeout = 2 * time.Millisecond
	random := rand.New(rand.NewPCG(1, 0))
	for round := range 100 {
		older, newer := newPair(t)
		var copied int
		newer.withFile(func(fd int) { copied, _ = unix.Dup(fd) })
		relieved, delay := make(chan bool), time.Duration(random.Int64N(int64(2*timeout)))
		go func() {
			time.Sleep(delay)
			relieved <- dismissPrevious(message{Records: []Record{{Files: []int{copied}}}})
		}()
		err := successor{channel: older}.awaitDismissal(timeout)
		older.Close()
		if newerIs := <-relieved; newerIs == (err != nil) {
			t.Fatalf("round %d: the newer keeper is in charge: %v, and the older has %v", round, newerIs, err)
		}
	}
}
