package scenario

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"headgate/bench/internal/link"
)

const numbered = `duration = "10s"

[link]
down = "8Mbit"
up = "1Mbit"
rtt = "20ms"
buffer = "500ms"
changes = [
  { at = "4s", down = "4Mbit" },
  { at = "6s", rtt = "40ms" },
]

[[case]]
name = "first"
loads = [{ direction = "up" }]

[[case]]
name = "second"
targets = [
  { figure = "delay_p95", max = "5ms" },
  { figure = "rate.down", min = "5Mbit" },
]
[[case.loads]]
direction = "down"
[[case.loads]]
direction = "down"
flows = 2
`

func saveAs(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestARefusalGivesTheLineAndTheCause(t *testing.T) {
	for _, test := range [][3]string{
		{`"8Mbit"`, `"8MB"`, `line 4: the rate "8MB" must be given in bits`},
		{`"5Mbit"`, `"5MB"`, `line 21: case 2: target 2: the rate "5MB" must be given in bits`},
		{`"delay_p95"`, `"lag"`, `line 20: case 2: target 1: there is no figure "lag"`},
		{"flows = 2", "flows = 2000", "line 27: case 2: load 2: flows must be from 1 to 1000"},
		{`{ direction = "up" }`, "{ flows = 1 }", "line 15: case 1: load 1: add direction"},
		{`"second"`, `"first"`, "line 18: case 2 needs a name of its own"},
		{`"10s"`, `"2s"`, "line 1: case 1: a run of 2s leaves nothing"},
		{`"20ms"`, `"20m"`, "line 6: link: the round trip must be"},
		{`"40ms"`, `"40us"`, "line 10: link: the round trip must be"},
		{`"6s"`, `"3s"`, "line 10: link: change 2"},
		{`up = "1Mbit"`, "", "line 3: link: a rate is missing"},
		{`up = "1Mbit"`, `up_trace = "absent"`, "line 5: link: stat "},
		{`"20ms"`, "“20ms”", "line 6: TOML cannot read curly quotes"},
		{"duration", "```toml\nduration", "line 1: this is a Markdown code fence"},
		{"[link]", "[\x00l\x00", "line 3: it has a zero byte"},
		{"flows = 2", "#" + strings.Repeat("x", largestScenario), "is over the limit of 1 MiB"},
		{`down = "8Mbit"`, "down = 8\nspeed = 1", "needs a unit, such as 8kbit or 8Mbit\nline 5: unknown key \"speed\": remove it"},
		{"[[case]]\nname = \"first\"", "[[sweep]]\nkey = 'RTT'\nvalues = ['5ms',\n'soon']\n[[case]]\nname = 'first'", `line 16: the sweep of "RTT": "soon" is not`},
		{numbered, "link = { down = '100G', up = '1M', rtt = '9ms', buffer = '1s', cellular = true }", "line 1: link: the traces and changes of all the cases are over the limit"},
		{`up = "1Mbit"`, `Down = "1Mbit"`, "line 5: down is already set on line 4"},
		{numbered, "\ufeff\r\n", "is empty"},
	} {
		_, err := Open(saveAs(t, "a.toml", strings.Replace(numbered, test[0], test[1], 1)), Overrides{})
		if err == nil || !strings.Contains(err.Error(), test[2]) {
			t.Errorf("got %v, want %q", err, test[2])
		}
	}
}

func TestOtherSpellingsMeanTheSame(t *testing.T) {
	respelt := strings.NewReplacer("\n", "\r\n", "[link]", "\ufeff[link]", "8Mbit", "8\u202fmegabits per second", `"up"`, `"Upload"`, "500ms", "0.5 sec")
	want, err := Open(saveAs(t, "a.toml", numbered), Overrides{})
	got, gotErr := Open(saveAs(t, "a.toml", respelt.Replace(numbered)+"\x1a"), Overrides{})
	if err != nil || gotErr != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v; want %v, %v", got, gotErr, want, err)
	}
}

func TestTracesAsPeopleSaveThem(t *testing.T) {
	want := link.Trace{5 * time.Millisecond, 12 * time.Millisecond}
	for _, text := range []string{
		"\ufeff5\r\n\r\n12\r\n", "5\r12", "# ms\n 5 \n12 # last\n", "5.0\n12.00\n", "5.000000e+00\n1.200000e+01\n", "\"5\";;\n;;\n\"12\";;\n", "5ms\n12 ms\n",
	} {
		if got, err := readTrace(saveAs(t, "a.down", text), nil); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
	for text, cause := range map[string]string{
		"5\n1.000\n": `line 2: "1.000" could have thousands or decimals`, "5\n1,200\n": `line 2: "1,200" could have thousands`,
		"0.012\n": `line 1: "0.012" is not a whole number of milliseconds, and could be seconds`, "time\n5\n": "line 1: \"time\" is not a whole",
		"5 1500\n": "line 1", "5\n1700000000000\n": "line 2: \"1700000000000\" is past the limit", "60000000\n": "its mean rate is 0.2 bit/s",
	} {
		if _, err := readTrace(saveAs(t, "a.down", text), nil); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gave %v, want %q", text, err, cause)
		}
	}
}

func TestTheInputsRepeatAScenarioWithoutItsFiles(t *testing.T) {
	trace := saveAs(t, "a.up", "5\r\n12\r\n")
	path := saveAs(t, "a.toml", "[link]\ndown = '1M'\nup_trace = '"+trace+"'\nrtt = '9ms'\nbuffer = '1s'\n[[case]]\nloads = [{ direction = 'up' }]")
	var inputs Inputs
	want, err := Open(path, Overrides{Inputs: &inputs})
	if err != nil || len(inputs) != 2 {
		t.Fatal(err, inputs)
	}
	for _, input := range inputs {
		if err := os.WriteFile(input.Name, []byte(input.Text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := Open(path, Overrides{}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}
