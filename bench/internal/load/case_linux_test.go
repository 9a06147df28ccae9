package load

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"go.uber.org/goleak"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// These tests send real packets. Their bounds allow for a busy machine, which can only add delay.

var unavailable error

func TestMain(m *testing.M) {
	lab.ServeEmulator()
	if len(os.Args) > 1 && os.Args[1] == "run" {
		fakeDaemon(os.Args[len(os.Args)-1])
	}
	if !lab.Inside() {
		status, err := lab.Reenter(context.Background())
		if err == nil {
			os.Exit(status)
		}
		unavailable = err
	} else if lo, err := netlink.LinkByName("lo"); err == nil {
		_ = netlink.LinkSetUp(lo) // the tests that use it report a failure
	}
	goleak.VerifyTestMain(m)
}

func fakeDaemon(behaviour string) {
	if behaviour == "crash" {
		fmt.Fprintln(os.Stderr, `{"level":"info","msg":"ready"}`)
		time.Sleep(200 * time.Millisecond)
	}
	fmt.Fprintln(os.Stderr, "its last words")
	os.Exit(3)
}

// start runs 4 s of the given loads on a link of 4/2 Mbit/s and 40 ms, which has more keys from the caller.
func start(t *testing.T, config lab.Config, keys, loads string) (measure.Result, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "test.toml")
	text := "duration = '4s'\n[link]\ndown = '4Mbit'\nup = '2Mbit'\nrtt = '40ms'\n" + keys + "\n[[case]]\nloads = [" + loads + "]"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	cases, err := scenario.Open(path, scenario.Overrides{})
	if err != nil {
		t.Fatal(err)
	}
	result, err := measure.Result{}, unavailable
	if err == nil {
		result, err = Measure(t.Context(), &cases[0], config, "cubic")
	}
	if errors.Is(err, lab.ErrForbidden) {
		t.Skip(err)
	}
	return result, err
}

type bounds map[scenario.Figure][2]float64

func TestTheLinkDeliversWhatItWasSetTo(t *testing.T) {
	// A UDP payload is 1172 of 1200 bytes.
	for name, test := range map[string]struct {
		keys, loads string
		want        bounds
	}{
		"rate and buffer": {
			"buffer = '200ms'",
			`{ name = 'a', kind = 'udp', direction = 'down', rate = '6Mbit' }, { name = 'b', kind = 'udp', direction = 'up', rate = '3Mbit' }`,
			bounds{"rate.a": {3.75, 4.05}, "rate.b": {1.87, 2.02}, "delay_p50": {380, 420}, "udp_loss": {30, 37}},
		},
		"loss": {
			"buffer = '1s'\nloss = '20%'",
			`{ kind = 'udp', direction = 'down', rate = '3Mbit' }`,
			bounds{"udp_loss": {14, 26}, "probe_loss": {0, 0}},
		},
		"tcp, hosts and a server's own link": {
			"buffer = '100ms'\n[[server]]\nname = 'slow'\nrate = '1Mbit'\nbuffer = '100ms'",
			`{ direction = 'up', flows = 2, host = 3, server = 'slow', name = 'a' }`,
			bounds{"goodput.a": {80, 115}, "rate.up": {0.75, 1.1}, "stream_p50.up": {50, 600}},
		},
		"fetches from a far server": {
			"buffer = '1s'\n[[server]]\nname = 'far'\nextra_rtt = '60ms'",
			`{ kind = 'fetch', direction = 'down', server = 'far', sizes = ['1kB'], every = '300ms' }`,
			bounds{"fetch_time": {200, 290}, "stream_p50.down": {50, 90}},
		},
		"fetches on one connection": {
			"buffer = '1s'",
			`{ kind = 'fetch', direction = 'up', sizes = ['10kB'], every = '300ms', reuse = true }`,
			bounds{"fetch_time": {80, 118}},
		},
		"a neighbour and a slow hop": {
			"buffer = '100ms'\n[lan]\nhost = 2\ndown = '1Mbit'\nup = '1Mbit'\nbuffer = '1s'",
			`{ name = 'a', direction = 'down', host = 2 }, { name = 'b', direction = 'up', neighbour = true }`,
			bounds{"rate.a": {0.6, 1.1}, "rate.b": {1.4, 2.1}},
		},
		"quic": {"buffer = '100ms'", `{ name = 'a', kind = 'quic', direction = 'down' }`, bounds{"goodput.a": {60, 110}}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			result, err := start(t, lab.Config{}, test.keys, test.loads)
			if err != nil || result.Emulator.Void() || result.Failures != nil {
				t.Fatal(err, result.Emulator.Problem(), result.Failures)
			}
			for figure, limits := range test.want {
				if got, ok := result.Figures[figure]; !ok || float64(got) < limits[0] || float64(got) > limits[1] {
					t.Errorf("%s is %v, want %v; %+v", figure, got, limits, result.Emulator)
				}
			}
		})
	}
}

// signalChildren reaches the emulator, which in passthrough is the only child.
func signalChildren(signal syscall.Signal) {
	stats, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range stats {
		stat, _ := os.ReadFile(path)
		if fields := strings.Fields(string(stat)); len(fields) > 3 && fields[3] == strconv.Itoa(os.Getpid()) {
			pid, _ := strconv.Atoi(fields[0])
			_ = syscall.Kill(pid, signal)
		}
	}
}

func TestAStallIsReportedAndDoesNotLinger(t *testing.T) {
	defer time.AfterFunc(2*time.Second, func() {
		signalChildren(syscall.SIGSTOP)
		time.Sleep(200 * time.Millisecond)
		signalChildren(syscall.SIGCONT)
	}).Stop()
	result, err := start(t, lab.Config{}, "buffer = '1s'", `{ kind = 'udp', direction = 'up', rate = '10kbit' }`)
	if err != nil || !strings.Contains(result.Emulator.Problem(), "fell behind") {
		t.Fatalf("%v, %+v", err, result.Emulator)
	}
	// Each way, no probe may beat the link's delay, and the quickest must show that delay exactly.
	down, up := math.Inf(1), math.Inf(1)
	for i := range result.Series.Probes.Sent {
		down, up = min(down, float64(result.Series.Probes.Down[i])), min(up, float64(result.Series.Probes.Up[i]))
	}
	if down < 0 || down > 1 || up < 0 || up > 1 || result.Figures["delay_p50"] > 10 {
		t.Errorf("an idle link adds at least %v ms down and %v ms up, and %v ms in the median", down, up, result.Figures["delay_p50"])
	}
}

func TestADaemonThatEndsIsQuoted(t *testing.T) {
	for behaviour, want := range map[string]string{"refuse": "did not start", "crash": "ended during the run"} {
		_, err := start(t, lab.Config{Daemon: []string{behaviour}}, "buffer = '1s'", `{ direction = 'up' }`)
		if err == nil || !strings.Contains(err.Error(), want+" (exit status 3):\n  its last words") {
			t.Errorf("%s: got %v", behaviour, err)
		}
	}
}

func TestEachFlowGetsItsOwnAccountOfTheWire(t *testing.T) {
	result, err := start(t, lab.Config{}, "buffer = '20ms'\nloss = '3%'\n[[server]]\nname = 'far'\nextra_rtt = '60ms'",
		`{ direction = 'down' }, { direction = 'up', server = 'far' }`)
	if err != nil || len(result.Flows) != 2 {
		t.Fatal(err, result.Flows)
	}
	events := 0
	for _, f := range result.Flows {
		// The run's last 2 s count. A flight and a repair may straddle each end.
		segments, idle := float64(f.Rate)*2e6/8/1448, [2]float64{40, 100}[f.Load]
		if f.MSS != 1448 || math.Abs(float64(f.Delivered)-segments) > 60 || f.Events > f.Lost || float64(f.RTT) < idle || float64(f.RTT) > idle+40 {
			t.Errorf("%+v, where the application read %.0f segments", f, segments)
		}
		events += f.Events
	}
	if events == 0 {
		t.Errorf("no congestion events at 3%% loss: %+v", result.Flows)
	}
}
