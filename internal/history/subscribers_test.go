package history

import (
	"encoding/hex"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"headgate/internal/status"
)

// provider is one life of a daemon whose link has subscribers.
type provider struct {
	*History
	folder string
	now    Instant
}

func startProvider(folder string, wall time.Time) *provider {
	p := &provider{&History{}, folder, Instant{Wall: wall}}
	p.subscribers.load(folder)
	return p
}

// downloads has subscribers 0 to count-1, who each take 1 MB a second with a delay of their number.
func downloads(count int) []Second {
	all := &status.Subscribers{}
	for i := range count {
		all.Samples = append(all.Samples, status.Sample{Fingerprint: uint64(i), Seconds: 1, Down: status.SampleDirection{Throughput: 8e6, Rate: 9e6, Delay: float64(i), HasDelay: true, Loss: 0.01}})
	}
	return []Second{{Link: status.Link{Name: "lan0", Subscribers: all}}}
}

// play has a second of traffic, a number of times, with a pause after each. It saves as the daemon does.
func (p *provider) play(times int, pause time.Duration, seconds []Second) (err error) {
	for range times {
		p.now.Uptime += pause
		p.subscribers.add(p.now, status.Governing, seconds)
		p.now.Wall = p.now.Wall.Add(pause)
		if p.folder != "" {
			err = p.subscribers.save(p.folder)
		}
	}
	return err
}

func (p *provider) steps(subscriber uint64) []status.Usage {
	return p.Usage("lan0", subscriber, time.Time{}, noon.AddDate(100, 0, 0))
}

func (p *provider) busySeconds(subscriber uint64) (seconds []int) {
	for _, u := range p.steps(subscriber) {
		seconds = append(seconds, u.Busy)
	}
	return seconds
}

func TestASubscribersStepsOutlastAKillAndAStop(t *testing.T) {
	folder := t.TempDir()
	p := startProvider(folder, noon)
	_ = p.play(900+150, time.Second, downloads(41))
	p = startProvider(folder, p.now.Wall)
	want := status.Usage{
		From: noon.Local(), To: noon.Add(15 * time.Minute).Local(), Busy: 900, Slow: 900,
		Down: status.UsageDirection{Bytes: 900e6, Peak: 8e6, Rate: 9e6, Delay: 40, Worst: 40, Measured: 900, Loss: 0.01},
	}
	steps := p.steps(40)
	if len(steps) != 2 || steps[0] != want || steps[1].Busy < 150-60 {
		t.Fatalf("after a kill the steps are %+v", steps)
	}
	if len(p.steps(41)) > 0 || len(p.Usage("lan1", 40, noon, p.now.Wall)) > 0 || p.steps(3)[0].Slow > 0 {
		t.Error("steps are found under another subscriber or link")
	}
	if point := PointsOf(steps, p.now.Wall)[0]; point.Down.Throughput != 8e6 || point.Until-point.Time != 900 || point.Worst != 40 {
		t.Errorf("the point is %+v", point)
	}

	_ = p.play(5, time.Second, downloads(41))
	p.Close()
	_ = p.subscribers.save(folder)
	for pause, want := range map[time.Duration][]int{0: {900, steps[1].Busy + 5 + 2}, time.Hour: {900, steps[1].Busy + 5, 2}} {
		// The successor has had seconds of its own before it gets the folder.
		next := &provider{&History{}, "", Instant{Wall: p.now.Wall.Add(pause)}}
		_ = next.play(2, time.Second, downloads(41))
		if next.subscribers.load(folder); !slices.Equal(next.busySeconds(40), want) {
			t.Errorf("%v after a stop the steps have %v s, want %v", pause, next.busySeconds(40), want)
		}
	}
}

func sizeOf(folder string) (size int64) {
	_ = filepath.Walk(folder, func(_ string, info fs.FileInfo, _ error) error {
		if !info.IsDir() {
			size += info.Size()
		}
		return nil
	})
	return size
}

func TestASubscriberKeepsAWeekWithinItsBoundWhateverTheClockSays(t *testing.T) {
	const week, bound = 7 * 96, 57_000
	p := startProvider(t.TempDir(), noon)
	_ = p.play(week, status.UsageStep, downloads(2))
	p.now.Wall = noon.AddDate(20, 0, 0)
	if _ = p.play(1, status.UsageStep, downloads(2)); len(p.steps(1)) != week+1 {
		t.Errorf("after a jump of the clock %d steps are left", len(p.steps(1)))
	}
	for range 25 {
		_ = p.play(8, status.UsageStep, downloads(2))
		if size, steps := sizeOf(p.folder), len(p.steps(1)); size > 2*bound+8*96 || steps < week {
			t.Fatalf("two subscribers have %d steps in %d bytes", steps, size)
		}
	}
	_ = p.play(1, status.UsageStep, nil)
	before := sizeOf(p.folder)
	if _ = p.play(100, status.UsageStep, downloads(0)); sizeOf(p.folder) != before || len(p.subscribers.open)+len(p.subscribers.unsaved) > 0 {
		t.Error("idle subscribers take space")
	}
}

func TestStepsWaitInMemoryWhileTheDiskFails(t *testing.T) {
	p := startProvider(t.TempDir(), noon)
	// One shard cannot be written, so the failure comes in the middle of a step.
	obstacle := shardPath(filepath.Join(p.folder, "subscribers.000001.v1"), int(keyOf("lan0", 7)%shardCount))
	if err := os.MkdirAll(obstacle, 0o700); err != nil {
		t.Fatal(err)
	}
	if err := p.play(4, status.UsageStep, downloads(20)); err == nil || len(p.steps(7)) != 4 {
		t.Fatalf("%d steps are known, and the error is %v", len(p.steps(7)), err)
	}
	_ = os.Remove(obstacle)
	if err := p.play(1, status.UsageStep, nil); err != nil || len(startProvider(p.folder, noon).steps(7)) != 4 || sizeOf(p.folder) != 4*(20*recordSize+1) {
		t.Errorf("the folder has %d bytes, and the error is %v", sizeOf(p.folder), err)
	}

	p = startProvider("", noon)
	if _ = p.play(50, status.UsageStep, downloads(1)); len(p.steps(0)) != mostUnsaved+1 {
		t.Errorf("%d steps are kept without a folder", len(p.steps(0)))
	}
}

func TestDamageLosesOnlyTheStepsThatItTouches(t *testing.T) {
	const count = 20
	p := startProvider(t.TempDir(), noon)
	_ = p.play(count, status.UsageStep, downloads(1))
	_ = p.play(1, status.UsageStep, nil)
	path, whole := shardPath(daysIn(p.folder)[0], int(keyOf("lan0", 0)%shardCount)), p.steps(0)
	data, _ := os.ReadFile(path)
	if stored := "20f86090ad086104f0522000010000000000002474490024f44a4054094b00000000000000000ad7233c01000000000000000000000000000000000000000000000000000000fb74acda"; hex.EncodeToString(data[:recordSize]) != stored {
		t.Errorf("a record is %x, which is not version 1 of the format", data[:recordSize])
	}
	rapid.Check(t, func(t *rapid.T) {
		from := rapid.IntRange(0, len(data)).Draw(t, "from")
		until := min(from+rapid.IntRange(0, recordSize).Draw(t, "length"), len(data))
		_ = os.WriteFile(path, slices.Concat(data[:from], rapid.SliceOfN(rapid.Byte(), 0, 100).Draw(t, "junk"), data[until:]), 0o600)
		steps := p.steps(0)
		if len(steps) < count-2 || slices.ContainsFunc(steps, func(u status.Usage) bool { return !slices.Contains(whole, u) }) {
			t.Fatalf("the steps are %+v", steps)
		}
	})
}

// BenchmarkSubscribers has 100,000 that are all busy.
func BenchmarkSubscribers(b *testing.B) {
	const count = 100_000
	seconds := downloads(count)
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	b.Run("second", func(b *testing.B) {
		before, p := heap(), startProvider("", noon)
		for b.Loop() {
			_ = p.play(1, 0, seconds)
		}
		b.ReportMetric((heap()-before)/count, "B/subscriber")
		_ = p.play(2*mostUnsaved, status.UsageStep, seconds)
		b.ReportMetric((heap()-before)/count, "B/subscriber-without-disk")
		runtime.KeepAlive(p)
	})
	b.Run("step", func(b *testing.B) {
		p := startProvider(b.TempDir(), noon)
		for b.Loop() {
			_ = p.play(1, status.UsageStep, seconds)
		}
	})
	b.Run("search", func(b *testing.B) {
		// These share one shard, as many as it has of the whole.
		p, shard := startProvider(b.TempDir(), noon), downloads(count/shardCount)
		for i := range shard[0].Link.Subscribers.Samples {
			shard[0].Link.Subscribers.Samples[i].Fingerprint = keyOf("lan0", 0) ^ uint64(i+1)*0x9e3779b97f4a7c15>>8*shardCount
		}
		_ = p.play(keptDays*int(stepsPerDay), status.UsageStep, shard)
		for b.Loop() {
			if len(p.steps(shard[0].Link.Subscribers.Samples[0].Fingerprint)) == 0 {
				b.Fatal("no step is found")
			}
		}
	})
}
