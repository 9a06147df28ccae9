package cli

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
)

func deployed(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", "deploy", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestPackagedSettingsShowEveryKeyWithAValueThatWorks(t *testing.T) {
	// The service's own command line has this.
	shown := []string{"wait"}
	for _, setting := range regexp.MustCompile(`(?m)^#(([a-z-]+) = .*)`).FindAllStringSubmatch(deployed(t, "headgate.toml"), -1) {
		shown = append(shown, setting[2])
		file := filepath.Join(t.TempDir(), "headgate.toml")
		if err := os.WriteFile(file, []byte(setting[1]), 0o600); err != nil {
			t.Fatal(err)
		}
		var cli commands
		_, err := parse(newParser(&cli), []string{"run", "--config", file})
		if err == nil {
			_, _, err = cli.Run.load()
		}
		if err != nil {
			t.Errorf("%s: %v", setting[1], err)
		}
	}
	for _, flag := range new(runCommand).flags() {
		if flag.Tag.Get("file") != "no" && !slices.Contains(shown, flag.Name) {
			t.Errorf("deploy/headgate.toml lacks the key %s", flag.Name)
		}
	}
}
