//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"headgate/internal/check"
)

// complaints runs `headgate check`, and gives all that is not well as "level check: text".
func (r *rig) complaints(flags ...string) (found []string) {
	r.t.Helper()
	text, code := r.gateway.output(r.gateway.headgate(append([]string{"check", "--json"}, flags...)...))
	var report check.Report
	if err := json.NewDecoder(strings.NewReader(text)).Decode(&report); err != nil || report.CanRun != (code == 0) {
		r.t.Fatalf("check exits with %d (%v):\n%s", code, err, text)
	}
	for _, f := range report.Findings {
		if f.Level != check.OK && (f.Level != check.Skipped || report.CanRun) {
			found = append(found, fmt.Sprintf("%s %s: %s %s %s", f.Level, f.Check, f.Message, f.Details, f.Fix))
		}
	}
	return found
}

func TestCheckPassesAFitGatewayAndChangesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	before := r.systemState()
	if found := r.complaints(); found != nil {
		t.Errorf("check complains: %q", found)
	}
	r.expectSystemState(before)

	r.startDaemon()
	c := r.connect()
	r.gateway.expectOutput(r.gateway.headgate("check"), 0, "headgate can run here.")
	c.exchange(t)
	c.close()
}

func TestCheckNamesWhatIsInTheWay(t *testing.T) {
	requirePrograms(t, "tc")
	t.Parallel()
	rule := func(hook, text string) func(*rig) { return func(r *rig) { r.addRule(hook, text) } }
	for name, c := range map[string]struct {
		cause func(*rig)
		// want begins the one complaint, which also has mention.
		want, mention string
	}{
		"no forwarding": {func(r *rig) {
			r.gateway.setSysctl("net.ipv4.ip_forward", "0")
			r.gateway.setSysctl("net.ipv6.conf.all.forwarding", "0")
		}, "fail forwarding", "net.ipv4.ip_forward=1"},
		"the link down": {func(r *rig) { r.gateway.ip("link set wan0 down") }, "fail link", "default route"},
		"a shaper":      {func(r *rig) { r.shapeTo20Mbit() }, "warn shaper", "tc qdisc del dev wan0 root"},
		"a quota":       {rule("forward", "ip saddr 192.0.2.2 quota over 1 mbytes drop"), "", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, homePath)
			c.cause(r)
			found := r.complaints()
			if c.want == "" && found != nil || c.want != "" && (len(found) != 1 || !strings.HasPrefix(found[0], c.want) || !strings.Contains(found[0], c.mention)) {
				t.Errorf("check complains: %q\nwant %q, with %q", found, c.want, c.mention)
			}
		})
	}
}

func TestCheckGoesByTheFileOfSettings(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	moved := writeSettings(t, "marks = \"0x30000000\"\nlink = \"nosuch0\"\n")
	if found := r.complaints("--config", moved, "--link", wan.device); found != nil {
		t.Errorf("check complains: %q", found)
	}
	for file, want := range map[string]string{moved: "nosuch0", writeSettings(t, "\nlnik = 'wan0'\n"): "line 2"} {
		found := r.complaints("--config", file)
		if !slices.ContainsFunc(found, func(f string) bool { return strings.HasPrefix(f, "fail") && strings.Contains(f, want) }) {
			t.Errorf("check complains: %q\nwant a failure with %q", found, want)
		}
	}
}
