package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"headgate/proxy"
)

// configureFrom is configure, with a file.
func configureFrom(t *testing.T, text string, flags ...string) (proxy.Config, error) {
	t.Helper()
	var cli commands
	file := filepath.Join(t.TempDir(), "f.toml")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := parse(newParser(&cli), append([]string{"run", "--config", file}, flags...)); err != nil {
		t.Fatal(err)
	}
	_, config, err := cli.Run.load()
	return config, err
}

func described(c proxy.Config) string {
	for i := range c.Links {
		c.Links[i].Algorithm.New, c.Links[i].Algorithm.NewSender = nil, nil
	}
	return fmt.Sprintf("%+v", c)
}

func TestFileInAnyLetterCaseGivesWhatTheFlagsGive(t *testing.T) {
	for _, values := range []map[string]string{{
		"cc": "knee", "shim": "off", "quic": "tcp", "target": "5ms", "down": "50Mbps", "up": "900kbit", "exclude": "2001:db8::/32,22",
		"only": "2001:db8::a", "reserved-ports": "off", "max-connections": "7", "max-dials": "3", "max-buffered": "32MB",
		"starved": "split", "marks": "0xc0000000", "keepalive": "1h30m", "grace": "1s",
	}, {"cc": "bfa:on=10ms,gain=0.5", "max-buffered": "1MiB"}, {"cc": "kernel:cubic"}} {
		for _, inCase := range []func(string) string{strings.ToLower, strings.ToUpper} {
			flags, text := "", "link = 'wan0'\n"
			for key, value := range values {
				flags, text = flags+" --"+key+" "+value, text+key+" = '"+inCase(value)+"'\n"
			}
			want, flagErr := configure(flags)
			if got, err := configureFrom(t, text); err != nil || flagErr != nil || described(got) != described(want) {
				t.Errorf("%s gives\n%+v, want\n%+v (errors: %v, %v)", text, got, want, err, flagErr)
			}
		}
	}
}

func TestFlagWinsEvenWithItsDefaultValue(t *testing.T) {
	c, err := configureFrom(t, "cc = 'bfa'\nquic = 'tcp'", "--cc", "knee")
	if err != nil || c.Links[0].Algorithm.Name != "knee" || !c.Links[0].RefuseQUIC {
		t.Errorf("the configuration is %+v (error: %v)", c, err)
	}
}

func TestEveryBadValueIsNamedWithItsLine(t *testing.T) {
	for _, key := range []string{
		"cc", "shim", "quic", "target", "down", "up", "exclude", "only", "reserved-ports", "max-connections", "max-dials",
		"max-buffered", "starved", "marks", "keepalive", "grace", "log-format", "verbose", "wait",
		"subscribers", "delegated-prefix", "subscriber-idle",
	} {
		_, err := configureFrom(t, "link = 'wan0'\n"+key+" = 'wrong'")
		if err == nil || !strings.Contains(err.Error(), "f.toml: line 2: "+key) || !strings.Contains(err.Error(), "wrong") {
			t.Errorf("%s fails with %v", key, err)
		}
	}
	for _, text := range []string{"cc = 'bfa'\nup = '1Mbit'", "\nonly = 22"} {
		if _, err := configureFrom(t, text); err == nil || !strings.Contains(err.Error(), "line 2") {
			t.Errorf("%q fails with %v", text, err)
		}
	}
}

func TestManualNamesEverySettingAndItsExampleLoads(t *testing.T) {
	manual, err := os.ReadFile("../docs/settings.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, flag := range new(runCommand).flags() {
		if !flag.Hidden && !strings.Contains(string(manual), "| `--"+flag.Name+" ") && !strings.Contains(string(manual), "| `--"+flag.Name+"`") {
			t.Errorf("docs/settings.md has no row for --%s", flag.Name)
		}
	}
	_, example, _ := strings.Cut(string(manual), "```toml\n")
	example, _, _ = strings.Cut(example, "```")
	if c, err := configureFrom(t, example); err != nil || c.Links[0].Name == "" {
		t.Errorf("the example gives %+v (error: %v)", c, err)
	}
}
