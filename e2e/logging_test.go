//go:build linux

package e2e

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

// logOfOneConnection runs a daemon for one connection, and returns its whole
// log and the connection's source.
func logOfOneConnection(t *testing.T, flags ...string) (log, source string) {
	t.Helper()
	r := newRig(t, homePath)
	d := r.startDaemon(flags...)
	c := r.connect()
	c.exchange(t)
	closeInTurn(t, c.initiator, c.responder)
	d.stop()
	return d.log(), c.source().String()
}

func TestLogIsQuietPerConnection(t *testing.T) {
	t.Parallel()
	if log, _ := logOfOneConnection(t); strings.Contains(log, homePath.source().String()) {
		t.Fatal("the log mentions a connection")
	}
}

func TestVerboseLogNamesEachConnection(t *testing.T) {
	t.Parallel()
	if log, source := logOfOneConnection(t, "--verbose"); !strings.Contains(log, source) {
		t.Fatalf("the log does not mention %s", source)
	}
}

func TestJSONLogIsAllJSONAndNamesTheDefaults(t *testing.T) {
	t.Parallel()
	type entry struct{ Msg, Link, CC string }
	log, _ := logOfOneConnection(t, "--verbose", "--log-format", "json")
	var entries []entry
	for line := range strings.Lines(log) {
		var e entry
		if err := json.Unmarshal([]byte(line), &e); err != nil || e.Msg == "" {
			t.Errorf("not a JSON object with a msg (error: %v): %s", err, line)
		}
		entries = append(entries, e)
	}
	if want := (entry{Msg: "ready", Link: wan.device, CC: "knee"}); !slices.Contains(entries, want) {
		t.Errorf("the log lacks %+v", want)
	}
}
