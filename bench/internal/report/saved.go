package report

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"headgate/bench/internal/measure"
	"headgate/internal/input"
)

const (
	largestResult = 512 << 20
	mostArms      = 100
	saveAdvice    = "save one with `headgate bench --json > FILE`, or likewise with `ab` or `gain`"
)

// WriteJSON prints the whole report.
func (r *Report) WriteJSON(w io.Writer) error {
	return json.NewEncoder(input.PrintableJSON{To: w}).Encode(struct {
		*Report
		Conclusions []string `json:"conclusions"`
	}{r, r.Conclusions()})
}

// Read opens a result that WriteJSON saved, and sums up its runs again.
func Read(path string) (*Report, error) {
	text, err := input.Bytes(path, largestResult)
	if err != nil {
		return nil, err
	}
	r, err := decode(text)
	if err != nil {
		return nil, input.Brief(fmt.Errorf("%s: %w", path, err))
	}
	return r, nil
}

func decode(text []byte) (*Report, error) {
	switch trimmed := bytes.TrimSpace(text); {
	case len(trimmed) == 0:
		return nil, errors.New("it is empty: " + saveAdvice)
	case trimmed[0] != '{':
		return nil, fmt.Errorf("it is not a saved result, for it begins with %.20q: %s", trimmed[:min(len(trimmed), 80)], saveAdvice)
	}
	// The version comes first, because a later one may give any other field a new shape.
	var head struct {
		Version int `json:"version"`
	}
	if err := json.Unmarshal(text, &head); err != nil {
		return nil, explainJSON(err, text)
	}
	if head.Version > Version {
		return nil, fmt.Errorf("it has format version %d, and this headgate reads up to version %d: open it with a newer headgate", head.Version, Version)
	}
	if head.Version < 1 {
		return nil, errors.New("it is not a saved result, for it has no version: " + saveAdvice)
	}
	if err := checkLists(text); err != nil {
		return nil, err
	}
	// Each row's text is let go once it is decoded, which saves a third of the memory.
	var saved struct {
		Report
		Rows []json.RawMessage `json:"rows"`
	}
	if err := json.Unmarshal(text, &saved); err != nil {
		return nil, explainJSON(err, text)
	}
	if len(saved.Rows) == 0 {
		return nil, errors.New("it has no rows, so there is nothing to show: run the measurement again, and let a row finish")
	}
	r := saved.Report
	for i, text := range saved.Rows {
		var row Row
		if err := json.Unmarshal(text, &row); err != nil {
			return nil, explainJSON(err, text)
		}
		if err := row.check(); err != nil {
			return nil, fmt.Errorf("it is damaged: in row %d, %w: save it again", i+1, err)
		}
		row.sumUp()
		r.Rows, saved.Rows[i] = append(r.Rows, row), nil
	}
	return &r, nil
}

func explainJSON(err error, text []byte) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		var value json.RawMessage
		if errors.Is(json.NewDecoder(bytes.NewReader(text)).Decode(&value), io.ErrUnexpectedEOF) {
			return fmt.Errorf("it is cut short after %d bytes: copy or save it again", len(text))
		}
		line := 1 + bytes.Count(text[:syntax.Offset], []byte("\n"))
		return fmt.Errorf("it is not valid JSON at line %d, byte %d (%w): save only the standard output of one command", line, syntax.Offset, err)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("it is damaged: %q cannot be a JSON %.40s: save it again", mismatch.Field, mismatch.Value)
	}
	return fmt.Errorf("it is damaged: %w: save it again", err)
}

// check refuses what the writers could not show.
func (r Row) check() error {
	if len(r.Arms) == 0 || len(r.Arms) > mostArms {
		return fmt.Errorf("there are %d arms, and there must be from 1 to %d", len(r.Arms), mostArms)
	}
	if r.Duration < 0.001 || r.Duration > measure.Largest {
		return fmt.Errorf("duration_s cannot be %g", r.Duration)
	}
	for i, arm := range r.Arms {
		if arm.Name == "" || slices.ContainsFunc(r.Arms[:i], arm.is) {
			return fmt.Errorf("arm %d has no name of its own", i+1)
		}
		if len(arm.Runs) == 0 {
			return fmt.Errorf("arm %q has no runs", arm.Name)
		}
		for n, run := range arm.Runs {
			if len(run.Figures) == 0 {
				return fmt.Errorf("run %d of %q has no figures", n+1, arm.Name)
			}
			if i := slices.IndexFunc(run.Flows, func(f measure.Flow) bool { return f.Direction != "down" && f.Direction != "up" }); i >= 0 {
				return fmt.Errorf("run %d of %q has a flow whose direction is %q, not down or up", n+1, arm.Name, run.Flows[i].Direction)
			}
			if probes := run.Series.Probes; len(probes.Sent) != len(probes.Added) {
				return fmt.Errorf("run %d of %q has %d times for %d probes", n+1, arm.Name, len(probes.Sent), len(probes.Added))
			}
		}
	}
	return nil
}
