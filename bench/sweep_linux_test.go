package bench

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"headgate/bench/internal/report"
	"headgate/bench/internal/scenario"
)

func sweeping(sweep string, controllers ...string) Options {
	return Options{Scenarios: []string{"dialup/up"}, Sweep: []string{sweep}, Setup: Setup{EndpointCC: "cubic", CC: controllers}}
}

func TestASweepReachesOnlyItsControllersDaemon(t *testing.T) {
	for want, o := range map[string]Options{
		"|--cc bfa:on=20ms":                     sweeping("cc.bfa.on=5ms,20ms"),
		"|--cc bfa:gain=0.2,on=20ms|--cc sweet": sweeping("CC.BFA.on=5ms,20ms", "bfa:gain=0.2,sweet"),
		"|--cc knee --target 9ms|--cc bfa":      sweeping("cc.knee.target=2ms,9ms", "knee,bfa"),
	} {
		p, err := newPlan(o)
		if err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, arm := range p.arms {
			got = append(got, strings.Join(p.daemonArguments(&p.cases[1], arm, 1), " "))
		}
		if strings.Join(got, "|") != want {
			t.Errorf("got %q, want %s", got, want)
		}
	}
}

func TestAFileSweepsAControllersOption(t *testing.T) {
	path := filepath.Join(t.TempDir(), "window.toml")
	const file = `duration = "4s"
link = { down = "10Mbit", up = "10Mbit", rtt = "50ms", buffer = "100ms" }
case = [{ loads = [{ direction = "up" }] }]
sweep = [{ key = "cc.reno.max", values = [4, 8] }]`
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	p, err := newPlan(Options{Scenarios: []string{path}, Simulate: true, Setup: Setup{EndpointCC: "cubic", NoPassthrough: true}})
	if err != nil {
		t.Fatal(err)
	}
	var rates []float64
	for _, c := range p.cases {
		row, err := p.runCase(t.Context(), &c, nil)
		if err != nil || row.Arms[0].Name != "reno" {
			t.Fatal(err, p.arms)
		}
		rates = append(rates, float64(row.Arms[0].Figures[scenario.Throughput.Of("up")]))
	}
	if ratio := rates[1] / rates[0]; ratio < 1.8 || ratio > 2.2 {
		t.Errorf("twice the window gives the rates %v", rates)
	}
}

func TestABadSweepOrFigureIsRefusedBeforeAnyRun(t *testing.T) {
	with := func(output report.Output) Options {
		o := sweeping("rtt=10ms,20ms")
		o.Output = output
		return o
	}
	for want, o := range map[string]Options{
		"like cc.bfa.on": sweeping("cc.on=1ms"), "add it to --cc": sweeping("cc.bfa.on=1ms", "knee"), "unknown controller": sweeping("cc.nosuch.on=1ms"),
		"cc.bfa.gain=7: controller bfa": sweeping("cc.bfa.gain=0.5,7"), "cc.bfa.on=1ms: controller bfa": sweeping("cc.bfa.on=1ms", "bfa:on=2ms"),
		"a time above zero": sweeping("cc.knee.target=5"), "no row has a load down": with(report.Output{Figures: []string{"time:down=a.pdf"}}),
		"row2 (dialup/up rtt=20ms)": with(report.Output{Figures: []string{"cdf:rtt=30ms=a.pdf"}}), "choose from passthrough, knee": with(report.Output{Baseline: "bfa"}),
	} {
		p, err := newPlan(o)
		if err == nil {
			err = o.CheckPlan(p.cases, p.armNames())
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// Sweet's slow start overflows the buffer, and what follows each loss is read after the start-up.
func TestSweetGetsNoMoreThanTheLink(t *testing.T) {
	o := sweeping("duration=6s", "sweet")
	o.Scenarios, o.Simulate, o.NoPassthrough = []string{"cable-up"}, true, true
	p, err := newPlan(o)
	if err != nil {
		t.Fatal(err)
	}
	row, err := p.runCase(t.Context(), &p.cases[0], nil)
	if err != nil {
		t.Fatal(err)
	}
	arm := row.Arms[0]
	if share, rate := arm.Figures["goodput.up"], arm.Figures["rate.up"]; share < 99 || share > 100.1 || rate > 9.66 {
		t.Errorf("it has %v%% of the link, %v Mbit/s", share, rate)
	}
	if peak := slices.Max(arm.Runs[0].Series.Goodput["up"][20:]); peak < 15 {
		t.Errorf("no data was held up: the goodput peaks at %v Mbit/s", peak)
	}
}
