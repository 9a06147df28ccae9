//go:build linux

package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestRecordHoldsSamplesAndDecisionsOfBothDirections(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "record.jsonl")
	must(t, os.WriteFile(file, bytes.Repeat([]byte("older\n"), megabyte), 0o600))
	r := newSplittingRig(t, homePath, "--record", file)
	c := r.connect()
	transfer(t, c.initiator, c.responder, 5*megabyte)
	transfer(t, c.responder, c.initiator, 5*megabyte)
	c.close()
	r.daemon.stop()

	text, err := os.ReadFile(file)
	must(t, err)
	delivered, samples, windows := map[string]int{}, map[string]int{}, map[string]int{}
	for line := range bytes.Lines(text) {
		var tick struct {
			Direction string
			Flows     []struct {
				Delivered int `json:"delivered_bytes"`
				Window    int `json:"window_bytes"`
				Samples   []json.RawMessage
			}
		}
		must(t, json.Unmarshal(line, &tick))
		for _, flow := range tick.Flows {
			delivered[tick.Direction] += flow.Delivered
			samples[tick.Direction] += len(flow.Samples)
			windows[tick.Direction] += flow.Window
		}
	}
	for _, d := range []string{"up", "down"} {
		if delivered[d] == 0 || samples[d] == 0 || windows[d] == 0 {
			t.Errorf("%s: %d bytes, %d samples and windows that add up to %d; want some of each", d, delivered[d], samples[d], windows[d])
		}
	}
}

func TestRefusedStartLeavesTheRecordAlone(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	dir := t.TempDir()
	existing, fresh := filepath.Join(dir, "existing"), filepath.Join(dir, "fresh")
	must(t, os.WriteFile(existing, []byte("precious"), 0o600))
	for _, file := range []string{existing, fresh} {
		r.expectRefusal(r.newDaemon("--link", wan.device, "--record", file), "another")
	}
	if text, err := os.ReadFile(existing); string(text) != "precious" {
		t.Errorf("the existing file now holds %q (error: %v)", text, err)
	}
	if _, err := os.Stat(fresh); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a new file was left behind (error: %v)", err)
	}
}

func TestUnwritableRecordIsRefusedWithTheFix(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	r.expectRefusal(r.newDaemon("--record", filepath.Join(t.TempDir(), "missing", "record")), "--record", "folder")
}
