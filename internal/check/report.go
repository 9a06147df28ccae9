// Package check finds what would keep headgate from working on this machine. It
// only reads: whatever it has to try, it tries in a network namespace of its own.
package check

import (
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"headgate/internal/input"
)

// Level says how much a finding matters.
type Level string

// The levels.
const (
	OK Level = "ok"
	// Skipped could not be looked at.
	Skipped Level = "skip"
	// Warning lets headgate run, at a cost.
	Warning Level = "warn"
	// Failure keeps headgate from starting, or from carrying traffic.
	Failure Level = "fail"
)

// Finding is one result of one check.
type Finding struct {
	// Check is a name that never changes.
	Check   string `json:"check"`
	Level   Level  `json:"level"`
	Message string `json:"message"`
	// Details are the rules, modules or devices that the message is about.
	Details []string `json:"details,omitempty"`
	Fix     string   `json:"fix,omitempty"`
}

// Report is the result of all checks.
type Report struct {
	CanRun   bool      `json:"can_run"`
	Findings []Finding `json:"findings"`
}

// add files what one check found, or that all is well.
func (r *Report) add(check, well string, findings ...Finding) {
	if len(findings) == 0 {
		findings = []Finding{{Level: OK, Message: well}}
	}
	for _, finding := range findings {
		finding.Check = check
		r.Findings = append(r.Findings, finding)
	}
	r.CanRun = r.count(Failure) == 0
}

func (r *Report) count(level Level) (n int) {
	for _, finding := range r.Findings {
		if finding.Level == level {
			n++
		}
	}
	return n
}

// mostDetails keeps a firewall with a rule for each host from burying the rest.
const mostDetails = 8

// WriteText prints the report for a terminal.
func (r *Report) WriteText(w io.Writer) {
	line := func(level Level, check, text string) {
		fmt.Fprintf(w, "%-4s  %-13s  %s\n", level, check, input.Printable(text))
	}
	for _, f := range r.Findings {
		line(f.Level, f.Check, f.Message)
		for _, detail := range f.Details[:min(len(f.Details), mostDetails)] {
			line("", "", "- "+detail)
		}
		if more := len(f.Details) - mostDetails; more > 0 {
			line("", "", fmt.Sprintf("- and %d more, which --json lists", more))
		}
		if f.Fix != "" {
			line("", "", "Fix: "+f.Fix)
		}
	}
	fmt.Fprintf(w, "\n%s\n", r.verdict())
}

func (r *Report) verdict() string {
	text := "headgate can run here"
	if !r.CanRun {
		text = "headgate cannot run here yet: " + counted(r.count(Failure), "failure")
	}
	if n := r.count(Warning); n > 0 {
		text += ", with " + counted(n, "warning")
	}
	if n := r.count(Skipped); n > 0 {
		text += ". " + counted(n, "check") + " could not be made"
	}
	return text + "."
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// shellWord makes a name safe in a command that the user may paste.
func shellWord(name string) string {
	if isPlain(name) {
		return name
	}
	return "'" + strings.ReplaceAll(name, "'", `'\''`) + "'"
}

// quoted shows where a name from outside ends, and what it hides.
func quoted(name string) string {
	if isPlain(name) {
		return name
	}
	return strconv.Quote(name)
}

func isPlain(name string) bool {
	plain, _ := regexp.MatchString(`^[\w.-]+$`, name)
	return plain
}
