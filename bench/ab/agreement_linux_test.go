//go:build agreement

package ab

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"os/exec"
	"strings"
	"testing"
	"time"

	"headgate/bench/internal/measure"
	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
)

// These tests set `headgate ab`, `headgate bench`, iperf3 and irtt on the same emulated
// link, and log their figures. They need a quiet machine: `make agreement` runs them.

// outsiders measures the idle link, and then runs iperf3, with the script's further arguments, beside irtt.
const outsiders = `set -e; server=$1; shift
irtt client -i 20ms -d 1s -Q -o - "$server"
load=$(mktemp)
iperf3 -c "$server" -P 4 -C cubic -O 2 -t 18 -J "$@" >"$load" &
irtt client -i 20ms -d 20s --wait=1s -Q -o - "$server"
wait
cat "$load"; rm "$load"`

func TestAgreement(t *testing.T) {
	p := build(t)
	for _, traffic := range patterns {
		t.Run(traffic.name, func(t *testing.T) {
			output, said := p.run(t, "bench", "cable-"+traffic.name, "--runs", "3", "--duration", "10s", "--json")
			inLab := readReport(t, output, said).Rows[0].Arms
			across, _, _ := p.across(t, "--no-passthrough", "{server} --load "+traffic.name, string(p), "serve")
			figures := []scenario.Figure{scenario.DelayP50, scenario.DelayP95}
			for _, way := range traffic.ways {
				figures = append(figures, scenario.Throughput.Of(way.String()), scenario.StreamP95.Of(way.String()))
			}
			for i, arm := range across.Rows[0].Arms {
				for _, figure := range figures {
					a, b := arm.Intervals[figure], inLab[i].Intervals[figure]
					line := fmt.Sprintf("%s %s: bench %.2f %.2f, ab %.2f %.2f", arm.Name, figure, inLab[i].Figures[figure], b, arm.Figures[figure], a)
					if apart(figure, a, b) {
						t.Error(line, "APART")
					} else {
						t.Log(line)
					}
				}
			}
		})
	}
	for _, way := range []string{"down", "up"} {
		t.Run("iperf3 and irtt "+way, func(t *testing.T) { p.compareWithOutsiders(t, way) })
	}

	t.Run("no daemon", func(t *testing.T) {
		r, said, _ := p.across(t, "--cc passthrough", "{server} --quick", string(p), "serve")
		expectNote(t, r, "No headgate seems to be in the path", true)
		for _, row := range r.Rows {
			if found := fmt.Sprint(row.Arms[1].Comparisons); len(row.Arms[1].Comparisons) == 0 ||
				strings.Contains(found, string(report.Lower)) || strings.Contains(found, string(report.Higher)) {
				t.Errorf("%s: %s", row.ID, found)
			}
		}
		t.Log(said)
	})
}

// apart says whether the two intervals of a figure rule each other out.
func apart(figure scenario.Figure, a, b report.Interval) bool {
	gap := max(a.Low-b.High, b.Low-a.High)
	switch name, _ := figure.Split(); {
	case a.High == 0 || b.High == 0:
		return true
	case name == scenario.StreamP95:
		return gap > max(a.High, b.High)/10 // in a short run it hangs on when the first losses fall
	case name == scenario.Throughput:
		return gap > 0
	}
	return gap > 0.2 // ms of the machine's own latency, which bench counts as added and ab as idle
}

// compareWithOutsiders allows 1% in rate, and in delay 5% or a millisecond,
// by which one run of uploads differs from the next.
func (p program) compareWithOutsiders(t *testing.T, way string) {
	for _, name := range []string{"iperf3", "irtt"} {
		if _, err := exec.LookPath(name); err != nil {
			t.Fatalf("%v: install it with `sudo apt install %s`", err, name)
		}
	}
	saved, said := p.run(t, "bench", "cable-"+way, "--json")
	args := []string{"bench", "exec", "--", "sh", "-c", outsiders, "sh", "{server}"}
	if way == "down" {
		args = append(args, "-R")
	}
	output, _ := p.run(t, append(args, "--on-server", "sh", "-c", "irtt server -b {server} & exec iperf3 -s")...)
	results := json.NewDecoder(bytes.NewReader(output))
	for _, arm := range readReport(t, saved, said).Rows[0].Arms {
		var idle, loaded irttResult
		var iperf3 struct {
			End struct {
				Received struct {
					Rate float64 `json:"bits_per_second"`
				} `json:"sum_received"`
			}
		}
		must(t, results.Decode(&idle))
		must(t, results.Decode(&loaded))
		must(t, results.Decode(&iperf3))
		base := measure.Percentile(idle.times(0, 0), 50)
		added := func(percent int) measure.Number {
			return measure.Milliseconds(measure.Percentile(loaded.times(2*time.Second, base+time.Second), percent) - base)
		}
		for _, check := range []struct {
			figure       scenario.Figure
			theirs       measure.Number
			share, least float64
		}{
			{scenario.Throughput.Of(way), measure.Number(iperf3.End.Received.Rate / 1e6), 0.01, 0},
			{scenario.DelayP50, added(50), 0.05, 1},
			{scenario.DelayP95, added(95), 0.05, 1},
		} {
			ours := arm.Figures[check.figure]
			line := fmt.Sprintf("%s %s: bench %.2f, iperf3 and irtt %.2f", arm.Name, check.figure, ours, check.theirs)
			if math.Abs(float64(ours-check.theirs)) > max(check.share*float64(ours), check.least) {
				t.Error(line, "APART")
			} else {
				t.Log(line)
			}
		}
	}
}

type irttResult struct {
	Trips []struct {
		Delay      struct{ RTT time.Duration }
		Timestamps struct {
			Client struct {
				Send struct{ Monotonic time.Duration }
			}
		}
	} `json:"round_trips"`
}

// times lists the round trips from after the start-up, with the given time for each that was lost.
func (r irttResult) times(settle, lost time.Duration) (times []time.Duration) {
	for _, trip := range r.Trips {
		switch {
		case trip.Timestamps.Client.Send.Monotonic-r.Trips[0].Timestamps.Client.Send.Monotonic < settle:
		case trip.Delay.RTT == 0:
			times = append(times, lost)
		default:
			times = append(times, trip.Delay.RTT)
		}
	}
	return times
}
