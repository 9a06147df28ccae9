package status

import (
	"encoding/json"
	"io"
	"testing"

	"go.uber.org/zap"
)

func TestStalledReaderLosesWholeLinesAndIsToldHowMany(t *testing.T) {
	const lines = 20_000
	reader, writer := io.Pipe()
	log := NewLog(writer, true, false).Logger
	for i := range lines {
		log.Info("line", zap.Int("number", i))
	}
	kept, lost := 0, 0
	for entries, last := json.NewDecoder(reader), -1; kept+lost < lines; {
		var entry struct {
			Msg           string
			Number, Count int
		}
		if err := entries.Decode(&entry); err != nil {
			t.Fatal(err)
		}
		if lost += entry.Count; entry.Msg == "line" {
			if entry.Number <= last {
				t.Fatalf("line %d follows line %d", entry.Number, last)
			}
			kept, last = kept+1, entry.Number
		}
	}
	if kept == 0 || lost == 0 || kept+lost != lines {
		t.Errorf("%d lines were kept and %d lost, of %d", kept, lost, lines)
	}
}
