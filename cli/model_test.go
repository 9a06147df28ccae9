package cli

import (
	"context"
	"encoding/json"
	"math"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
)

func runModel(flags string) (string, error) {
	var out strings.Builder
	parsed, err := parse(newParser(&commands{}, kong.Writers(&out, &out)), strings.Fields("model "+flags))
	if err == nil {
		err = runSelected(context.Background(), parsed)
	}
	return out.String(), err
}

func TestModelSolvesForWhatIsLeftOut(t *testing.T) {
	// 1250 bytes in 100 ms are 100 kbit/s, and 1/√p is 100.
	const path = "--mss 1250 --rtt 100ms --loss 0.01% "
	for flags, want := range map[string]string{
		path:                               "13.1 Mbit/s  (solved)",
		path + "--delayed-acks":            "9.3 Mbit/s  (solved)",
		path + "--periodic":                "12.2 Mbit/s  (solved)",
		path + "--periodic --delayed-acks": "8.66 Mbit/s  (solved)",
		path + "--constant 1":              "10 Mbit/s  (solved)",
		path + "--freedrop 100":            "131 Mbit/s  (solved)",
		path + "--eps 0.000075":            "26.2 Mbit/s  (solved)",
		path + "--receive-window 64kB":     "warning     The window would peak at 218333 bytes",
		path + "--transfer 1MB":            "warning     The transfer ends before",

		"--mss 1250 --rtt 100ms --rate 13.1Mbit": "0.01%, or 1 in 10000  (solved)",
		"--mss 1250 --loss 1e-4 --rate 13.1Mbit": "100 ms  (solved)",
		"--loss 0.1% --rtt 50ms":                 "assumes     Reno's growth",
		"--loss 2% --rtt 50ms":                   "warning     From 1% loss, timeouts",
	} {
		if got, err := runModel(flags); err != nil || !strings.Contains(got, want) {
			t.Errorf("%s prints\n%s(error: %v), want %q", flags, got, err, want)
		}
	}
}

func TestModelPrintsJSON(t *testing.T) {
	text, err := runModel("--mss 1250 --rtt 100ms --loss 4% --json")
	var got solution
	if err != nil || json.Unmarshal([]byte(text), &got) != nil || got.Solved != "rate" || math.Round(got.Rate) != 655_000 ||
		got.RTT != 100 || len(got.Warnings) != 1 || got.Warnings[0].Code != "timeouts" {
		t.Errorf("the output is %s (error: %v)", text, err)
	}
}

func TestModelErrorsNameTheFlagAndTheFix(t *testing.T) {
	const path = "--rtt 50ms --loss 1% "
	for flags, mentions := range map[string][]string{
		"":                                  {"exactly two", "--loss 0.2% --rtt 50ms"},
		"--rtt 50ms":                        {"exactly two"},
		path + "--rate 1Mbit":               {"exactly two"},
		"--rtt 50 --loss 1%":                {"--rtt", "50ms"},
		"--rtt 0ms --loss 1%":               {"--rtt", "above zero"},
		"--rtt 50ms --loss 0":               {"--loss", "above zero"},
		"--rtt 50ms --loss 2":               {"--loss", "0.2%"},
		"--rtt 50ms --loss NaN":             {"--loss", "0.2%"},
		"--rtt 50ms --loss 1e-300":          {"--loss", "0.2%"},
		"--rtt 50ms --rate 5MB":             {"--rate", "bits"},
		"--rtt 1ms --rate 1kbit":            {"no loss rate", "raise"},
		"--loss 1e-15 --rate 1bit":          {"no path"},
		path + "--mss 0":                    {"--mss", "1460"},
		path + "--freedrop 0":               {"--freedrop", "from 1"},
		path + "--freedrop 100 --eps 0.001": {"--eps", "drop"},
		path + "--freedrop 100 --periodic":  {"random loss", "drop --periodic"},
		path + "--constant 1 --periodic":    {"--constant", "drop"},
		path + "--transfer 5":               {"--transfer", "5kB"},
	} {
		out, err := runModel(flags)
		for _, want := range mentions {
			if err == nil || !strings.Contains(err.Error(), want) || out != "" {
				t.Errorf("%q prints %q and fails with %v, want a mention of %s", flags, out, err, want)
			}
		}
	}
}
