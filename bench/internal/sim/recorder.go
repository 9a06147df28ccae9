package sim

import (
	"encoding/json"
	"io"

	"headgate/internal/record"
)

// recorder writes entries itself, because a record.Writer drops what comes faster than real time.
type recorder struct {
	format  *record.Writer // only begins entries; nil if nothing is recorded
	encoder *json.Encoder
	err     error
}

func newRecorder(to io.Writer) recorder {
	if to == nil {
		return recorder{}
	}
	return recorder{format: new(record.Writer), encoder: json.NewEncoder(to)}
}

func (r *recorder) write(entry *record.Entry) {
	if entry != nil && r.err == nil {
		r.err = r.encoder.Encode(entry)
	}
}
