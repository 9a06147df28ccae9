//go:build agreement

package gain

import (
	"bytes"
	"context"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
)

// onTheGateway runs its arguments in the namespace of the lab's daemon, which has the same parent.
const onTheGateway = `exec nsenter -n -t "$(pgrep -o -P $PPID -f 'run --log-[f]ormat')" "$@"`

// saved runs a command that prints a result, and opens that as `headgate report` does.
func saved(t *testing.T, program string, args ...string) report.Row {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
	defer cancel()
	var said bytes.Buffer
	cmd, path := exec.CommandContext(ctx, program, args...), filepath.Join(t.TempDir(), "result.json")
	cmd.Stderr = &said
	output, err := cmd.Output()
	if t.Log(&said); err == nil {
		err = os.WriteFile(path, output, 0o600)
	}
	result, unread := report.Read(path)
	if err != nil || unread != nil {
		t.Fatal(err, unread)
	}
	return result.Rows[0]
}

// TestAgreement sets `headgate gain`, with its defaults, beside `headgate bench` on the same
// link and load. It needs a quiet machine: `make agreement` runs it.
func TestAgreement(t *testing.T) {
	program := filepath.Join(t.TempDir(), "headgate")
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", program, "headgate/cmd/headgate").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	for _, c := range []struct {
		name, scenario, direction string
		linkMbps                  float64
	}{{"TCP download", "cable-down", "down", 50}, {"VPN upload", "vpn/up", "up", 10}} {
		t.Run(c.name, func(t *testing.T) {
			// The start-up is as long as the buffer takes to fill.
			inLab := saved(t, program, "bench", c.scenario, "--runs", "3", "--duration", "20s", "--sweep", "settle=10s", "--json")
			own := saved(t, program, "bench", "exec", "--scenario", c.scenario, "--loaded", "--no-passthrough", "--", "sh", "-c", onTheGateway, "sh", program, "gain", "--json")
			if own.Inconclusive != "" {
				t.Fatal(own.Inconclusive)
			}
			for i, arm := range own.Arms {
				check := func(what string, ofBench, ofGain, share, margin float64) {
					say := t.Logf
					if math.Abs(ofGain-ofBench) > max(share*ofBench, margin) {
						say = t.Errorf
					}
					say("%s, %s: bench %.1f, gain %.1f", arm.Name, what, ofBench, ofGain)
				}
				theirs := inLab.Arms[i].Figures
				check("% of the link", float64(theirs[scenario.Goodput.Of(c.direction)]), 100*float64(arm.Figures[scenario.Throughput.Of(c.direction)])/c.linkMbps, 0, 3)
				for _, figure := range []scenario.Figure{scenario.DelayP50, scenario.DelayP95} {
					check(string(figure), float64(theirs[figure]), float64(arm.Figures[figure]), 0.2, 2)
				}
			}
		})
	}
}
