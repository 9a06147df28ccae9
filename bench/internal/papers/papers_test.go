package papers

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"
	"strings"
	"testing"

	"headgate/bench/internal/measure"
	"headgate/cc"
)

func named(t *testing.T, name string) Paper {
	t.Helper()
	selected, err := Select([]string{name})
	if err != nil {
		t.Fatal(err)
	}
	return selected[0]
}

func runPaper(t *testing.T, name string, config Config) *Section {
	t.Helper()
	config.Progress = func(string) {}
	section, err := named(t, name).Run(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	return section
}

// pretendLab is the simulator, with a change to each outcome.
func pretendLab(change func(*Outcome)) func(context.Context, Setup) (*Outcome, error) {
	return func(ctx context.Context, s Setup) (*Outcome, error) {
		o, err := simulate(ctx, s)
		if err == nil {
			change(o)
		}
		return o, err
	}
}

func TestSelect(t *testing.T) {
	for given, want := range map[string]string{
		"":                      "bfa sweet africa mathis freedrop crosscheck",
		"TCP-Africa Free-Drop":  "africa freedrop",
		"mathis mathis ALL bfa": "mathis bfa sweet africa freedrop crosscheck",
	} {
		selected, err := Select(strings.Fields(given))
		if got := strings.Join(each(selected, func(p Paper) string { return p.Name }), " "); got != want || err != nil {
			t.Errorf("%q selects %q, %v", given, got, err)
		}
	}
	if _, err := Select([]string{"bfa", "vegas"}); err == nil || !strings.Contains(err.Error(), `"vegas": choose bfa, sweet`) {
		t.Errorf("got %v", err)
	}
}

func TestEveryRunCanBeMade(t *testing.T) {
	for _, paper := range All {
		p := &plan{Config: Config{Lab: pretendLab(nil)}}
		paper.design(p)
		for _, r := range append(p.simulated, p.played...) {
			for _, flow := range r.setup.Flows {
				if _, err := cc.Lookup(flow.Controller); err != nil || flow.Start > r.setup.Settle || r.setup.Settle >= r.setup.Duration {
					t.Errorf("%s: %+v: %v", paper.Name, r.setup, err)
				}
			}
		}
		for _, r := range p.played {
			if err := r.setup.checkPlayable(); err != nil {
				t.Errorf("%s: %+v: %v", paper.Name, r.setup, err)
			}
		}
	}
}

func TestSweetFindsTheSweetPoint(t *testing.T) {
	section := runPaper(t, "sweet", Config{})
	if got, want := section.Tally(), "sweet: 4 of 4 figures met in the simulator."; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	for _, plot := range section.Plots {
		if err := plot.Chart.WriteSVG(io.Discard); err != nil || len(plot.Chart.Series) == 0 {
			t.Errorf("%s has %d series: %v", plot.File, len(plot.Chart.Series), err)
		}
	}
}

func TestFiguresNameTheirSource(t *testing.T) {
	portable := measure.UploadPath{Name: "portable", Reason: "no root", Limit: "it can only hold back"}
	for _, c := range []struct {
		change      func(*Outcome)
		says, omits []string
	}{
		{
			func(o *Outcome) { o.Path.Name = "shim" },
			[]string{"10 of 10 figures met in the lab with the shim"}, []string{"portable", "MISSED"},
		},
		{
			func(o *Outcome) { o.Path, o.Flows[0][len(o.Flows[0])-1].Delivered = portable, 1e9 },
			[]string{"5 of 10 figures met in the lab on the portable path", "MISSED", "(no root): it can only hold back."}, []string{"shim"},
		},
		{
			func(o *Outcome) { o.Path.Name, o.Void, o.Problem = "shim", o.Setup.Rate == 30e6, "it dropped packets" },
			[]string{"6 of 6 figures", "it dropped packets", "Void runs: 2."}, nil,
		},
	} {
		section := runPaper(t, "crosscheck", Config{Quick: true, Lab: pretendLab(c.change)})
		for _, write := range []func(io.Writer) error{section.Table().WriteText, section.Table().WriteMarkdown} {
			var text strings.Builder
			text.WriteString(section.Tally())
			if err := write(&text); err != nil {
				t.Fatal(err)
			}
			for _, words := range c.says {
				if !strings.Contains(strings.ReplaceAll(text.String(), "**missed**", "MISSED"), words) {
					t.Errorf("%q is not in\n%s", words, &text)
				}
			}
			for _, words := range c.omits {
				if strings.Contains(strings.ReplaceAll(text.String(), "**missed**", "MISSED"), words) {
					t.Errorf("%q is in\n%s", words, &text)
				}
			}
		}
	}
}

func TestALabsFailureEndsThePaper(t *testing.T) {
	failure := errors.New("no daemon")
	config := Config{Quick: true, Progress: func(string) {}, Lab: func(context.Context, Setup) (*Outcome, error) { return nil, failure }}
	if _, err := named(t, "crosscheck").Run(t.Context(), config); !errors.Is(err, failure) {
		t.Errorf("got %v", err)
	}
}

func TestWavesKeepWithinTheMachine(t *testing.T) {
	p := &plan{Config: Config{Quick: true, Lab: pretendLab(nil)}}
	sweet(p)
	waves, err := intoWaves(t.Context(), p.played)
	if err != nil {
		t.Fatal(err)
	}
	count := 0
	for _, wave := range waves {
		packetRate := 0.0
		for _, r := range wave {
			o, err := simulate(t.Context(), r.setup)
			if err != nil || r.setup.Duration > wave[0].setup.Duration {
				t.Fatalf("%+v: %v", r.setup, err)
			}
			packetRate += totalThroughput(o)
		}
		if count += len(wave); len(wave) > mostLabs || packetRate > mostPacketRate {
			t.Errorf("a wave has %d runs and %.0f packets a second", len(wave), packetRate)
		}
	}
	if count != len(p.played) || len(waves) > 3 {
		t.Errorf("%d waves have %d of %d runs", len(waves), count, len(p.played))
	}
}

func TestJudging(t *testing.T) {
	for want, got := range map[string]Value{
		"7.5 met":             about("", 6).judge(Simulator, []float64{7.5}, nil),
		"4.49 MISSED":         about("", 6).judge(Simulator, []float64{4.49}, nil),
		"5 (1 to 12346) met":  about("", 6).judge(Simulator, []float64{12345.6, 1, 5}, nil),
		"-0.52 met":           figure{accepted: within(-0.5, 0.1)}.judge(Simulator, []float64{-0.52}, nil),
		"none MISSED":         figure{accepted: atLeast(0)}.judge(Simulator, []float64{math.NaN()}, nil),
		"∞":                   figure{}.judge(Simulator, []float64{math.Inf(1)}, nil),
		"0.0000512":           figure{accepted: likeSimulator}.judge(Simulator, []float64{0.00005123}, nil),
		"89 MISSED":           figure{accepted: likeSimulator}.judge(ShimLab, []float64{89}, []Value{{Median: 100}}),
		"100 (95 to 105) met": figure{accepted: likeSimulator}.judge(ShimLab, []float64{95, 105}, []Value{{Median: 100}}),
	} {
		if _, err := json.Marshal(got); got.String() != want || err != nil {
			t.Errorf("got %q, want %q: %v", got, want, err)
		}
	}
}
