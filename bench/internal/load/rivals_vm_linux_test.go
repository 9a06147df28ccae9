//go:build vm

package load

import (
	"context"
	"os/exec"
	"strings"
	"testing"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/scenario"
)

// These need a kernel with the qdiscs, and tc: `make test-rivals` runs them on Debian's.

func TestTcReadsBackTheSettings(t *testing.T) {
	for _, test := range []struct {
		scenario, against string
		want              []string
	}{
		{"cable-up", "cake", []string{
			"bandwidth 9500Kbit besteffort dual-srchost nat nowash ack-filter split-gso rtt 100ms noatm overhead 0",
			"bandwidth 47500Kbit besteffort dual-dsthost nat nowash ingress no-ack-filter split-gso rtt 100ms noatm overhead 0",
		}},
		{"satellite", "cake", []string{"rtt 600ms"}},
		{"random-loss", "cake", []string{"dual-srchost nat nowash no-ack-filter"}},
		{"dsl", "fq_codel", []string{"limit 1001p flows 1024 quantum 300 target 18.4ms interval 113ms", "target 5ms interval 100ms", "overhead -14"}},
	} {
		cases, openErr := scenario.Open(test.scenario, scenario.Overrides{Seed: 1})
		rivals, err := lab.ParseRivals([]string{test.against})
		if openErr != nil || err != nil {
			t.Fatal(openErr, err)
		}
		var shown []byte
		_, err = lab.Run(t.Context(), lab.Config{Shaper: &lab.Shapers(&cases[0], rivals)[0]}, func(ctx context.Context, l *lab.Lab) error {
			return l.Gateway.Do(func() (err error) {
				shown, err = exec.CommandContext(ctx, "/programs/tc", "-d", "qdisc", "show").CombinedOutput()
				return err
			})
		})
		for _, want := range test.want {
			if err != nil || !strings.Contains(string(shown), want) {
				t.Errorf("%s against %s: %v: no %q in\n%s", test.scenario, test.against, err, want, shown)
			}
		}
	}
}

func TestTheRivalsHoldTheirRateAndLetProbesAhead(t *testing.T) {
	for _, qdisc := range []lab.Qdisc{lab.Cake, lab.FQCodel} {
		figures := flood(t, qdisc).Figures
		if up := figures["rate.udp-up"]; up < 1.5 || up > 1.6 || figures["rate.udp-down"] > 1.2 || figures["delay_p50"] > 40 {
			t.Errorf("%s: %v", qdisc, figures)
		}
	}
}
