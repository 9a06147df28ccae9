package bench

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"strings"
	"testing"
	"time"

	"headgate/bench/internal/lab"
	"headgate/bench/internal/relay"
	"headgate/bench/internal/scenario"
)

// testRelay checks that each kind of figure is measured, and judges no speed.
func testRelay(t *testing.T, program string) {
	if _, err := relay.HAProxyPath(); err != nil {
		t.Skip(err)
	}
	cmd := exec.CommandContext(t.Context(), program, "bench", "relay", "bulk/up4", "link/down", "open", "latency", "idle/many",
		"--duration", "300ms", "--connections", "100", "--json")
	var said bytes.Buffer
	cmd.Stderr = &said
	output, err := cmd.Output()
	if strings.Contains(said.String(), lab.ErrForbidden.Error()) {
		t.Skip(&said)
	}
	var report relay.Report
	if err != nil || json.Unmarshal(output, &report) != nil {
		t.Fatalf("%v: %s%s", err, output, &said)
	}
	values := map[string]map[relay.Arm]float64{}
	for _, row := range report.Rows {
		values[row.Key] = row.Values
	}
	for _, arm := range []relay.Arm{relay.HAProxy, relay.Headgate} {
		for _, key := range []string{"up4.rate", "up4.cpu", "link_down.cpu", "open.rate", "first_byte", "round_trip", "empty.resident"} {
			if values[key][arm] <= 0 {
				t.Errorf("%s has no %s:\n%s", arm, key, &said)
			}
		}
		if descriptors := values["idle100.descriptors"][arm]; descriptors < 2 || descriptors > 2.3 || values["open.failures"][arm] > 0 {
			t.Errorf("%s takes more than two descriptors, or fails:\n%s", arm, &said)
		}
	}
	if all := values["idle100.all_descriptors"]; all[relay.Headgate] < 3.9 || all[relay.HAProxy] > 2.3 {
		t.Errorf("the keeper's descriptors are not counted, or not for headgate alone: %v", all)
	}
	if rate := values["link_down.rate"][relay.Forwarding]; rate <= 0 || rate > 400 {
		t.Errorf("forwarding carries %g Mbit/s on a link of 300", rate)
	}
	eventually(t, program, 0)
}

func TestRelayRefusesBadOptionsByName(t *testing.T) {
	for want, spoil := range map[string]func(*RelayOptions){
		"--runs":           func(o *RelayOptions) { o.Runs = 0 },
		"--duration":       func(o *RelayOptions) { o.Duration.Length = 0 },
		"--connections":    func(o *RelayOptions) { o.Connections = 9 },
		"--arms":           func(o *RelayOptions) { o.Arms = []string{"nginx"} },
		"bulk/down1":       func(o *RelayOptions) { o.Parts = []string{"bul"} },
		"descriptor limit": func(o *RelayOptions) { o.Parts, o.Connections = []string{"idle"}, 1<<30 },
	} {
		o := RelayOptions{Parts: []string{"open"}, Runs: 1, Duration: scenario.Duration{Length: time.Second}, Connections: 10}
		spoil(&o)
		if _, _, err := o.plan(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want one that mentions %s", err, want)
		}
	}
}
