package cli

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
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

func TestIPKDeclaresItsSizeInBytesAndTheFeedsModules(t *testing.T) {
	const size = 3 << 20
	stage, output := t.TempDir(), t.TempDir()
	if err := os.WriteFile(filepath.Join(stage, "program"), make([]byte, size), 0o600); err != nil {
		t.Fatal(err)
	}
	pack := exec.CommandContext(t.Context(), "sh", "-ec",
		`tar -xzOf "$(../deploy/openwrt/pack ipk headgate "$0" "$1" arm_cortex-a9)" ./control.tar.gz | tar -xzO ./control`, stage, output)
	pack.Env = append(os.Environ(), "VERSION=1.0", "MAINTAINER=nobody", "SOURCE_DATE_EPOCH=0")
	control, err := pack.CombinedOutput()
	fields := regexp.MustCompile(`(?s)Depends: kmod-nf-conntrack-netlink, [^\n]*kmod-veth\n.*Installed-Size: (\d+)\n`).FindSubmatch(control)
	if err != nil || fields == nil {
		t.Fatalf("%v:\n%s", err, control)
	}
	if declared, _ := strconv.Atoi(string(fields[1])); declared < size || declared > size+size/100 {
		t.Errorf("it declares %d bytes, and holds %d", declared, size)
	}
}
