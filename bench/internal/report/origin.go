package report

import (
	"fmt"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"time"

	"headgate/bench/internal/scenario"
	"headgate/internal/input"
)

// Origin says when, where and from what a result was made: enough to repeat it.
type Origin struct {
	Source     string           `json:"source,omitempty"`  // in a comparison, the name of the saved result
	Command    []string         `json:"command,omitempty"` // the arguments, less any secret
	Started    time.Time        `json:"started,omitzero"`
	Build      string           `json:"build"`
	Go         string           `json:"go"`
	System     string           `json:"system"`
	Kernel     string           `json:"kernel"` // empty for a simulation
	Seed       uint64           `json:"seed"`
	EndpointCC string           `json:"endpoint_cc"`
	Inputs     []scenario.Input `json:"inputs,omitempty"`
}

// New starts a report that says when, where and by which program it is made.
func New(kind Kind) *Report {
	origin := Origin{
		Started: time.Now().UTC().Truncate(time.Second),
		Go:      runtime.Version(), System: runtime.GOOS + "/" + runtime.GOARCH, Kernel: kernelRelease(),
	}
	if build, ok := debug.ReadBuildInfo(); ok {
		origin.Build = build.Main.Version
	}
	return &Report{Version: Version, Kind: kind, Origin: origin, Rows: []Row{}}
}

// origins has the report's own, or those of the two results that it compares.
func (r *Report) origins() []Origin {
	if len(r.Parts) > 0 {
		return r.Parts
	}
	return []Origin{r.Origin}
}

func (r *Report) originOf(arm Arm) Origin {
	for _, part := range r.Parts {
		if part.Source == arm.Source {
			return part
		}
	}
	return r.Origin
}

func (o Origin) system() string {
	if o.Kernel == "" {
		return "No real kernel"
	}
	name, _, _ := strings.Cut(o.System, "/")
	if known, ok := map[string]string{"": "Linux", "linux": "Linux", "darwin": "Darwin", "windows": "Windows"}[name]; ok {
		name = known
	}
	return name + " " + o.Kernel
}

// conditions is like "Linux 6.1, cubic at the endpoints, seed 1".
func (o Origin) conditions() string {
	text := o.system()
	if o.EndpointCC != "" {
		text += fmt.Sprintf(", %s at the endpoints", o.EndpointCC)
	}
	if o.Seed != 0 { // a real link has none
		text += fmt.Sprintf(", seed %d", o.Seed)
	}
	if o.Source != "" {
		return o.Source + ": " + text
	}
	return text
}

var plainWord = regexp.MustCompile(`^[\w./:=,%@+-]+$`)

// commandLine is quoted for a POSIX shell, so that it is safe to paste.
func (o Origin) commandLine() string {
	line := "headgate"
	for _, word := range o.Command {
		if !plainWord.MatchString(word) {
			word = "'" + strings.ReplaceAll(input.Printable(word), "'", `'\''`) + "'"
		}
		line += " " + word
	}
	return line
}
