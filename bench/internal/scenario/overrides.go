package scenario

import (
	"slices"
	"strings"
	"time"

	"headgate/bench/internal/link"
)

// Overrides is what the command line changes in a scenario. Zero values change nothing.
type Overrides struct {
	Down, Up      Rate
	RTT, Duration Duration
	Buffer        Buffer
	Flows         int // of each bulk load
	Traces        [2]link.Trace
	Gateway       Gateway
	Seed          uint64
	Inputs        *Inputs // is told of each file that is read
	Sweeps        []Sweep

	store *traceStore
}

// keepsTargets reports whether the scenario is still the one that its targets were set for.
func (o Overrides) keepsTargets() bool {
	return o.Down.Bits == 0 && o.Up.Bits == 0 && !o.RTT.Given && o.Buffer == Buffer{} && o.Flows == 0
}

// flagThatSets names the flag that overrides the key of a full path, if one does.
func (o Overrides) flagThatSets(path string) string {
	traced := o.Traces[link.Down] != nil
	switch {
	case path == "link.down" && o.Down.Bits > 0, path == "link.up" && o.Up.Bits > 0, path == "link.rtt" && o.RTT.Given,
		path == "link.buffer" && o.Buffer != Buffer{}, path == "duration" && o.Duration.Given, strings.HasSuffix(path, ".flows") && o.Flows > 0:
		return "--" + path[strings.LastIndex(path, ".")+1:]
	case traced && slices.Contains([]string{"link.down", "link.up", "link.down_trace", "link.up_trace"}, path):
		return "--trace"
	}
	return ""
}

// applyToLink sets the link's first state, and scales its later ones to match.
func (o Overrides) applyToLink(config *link.Config) {
	if o.Traces[link.Down] != nil {
		config.Traces, config.Phases = o.Traces, config.Phases[:1]
	}
	first := config.Phases[0]
	for i := range config.Phases {
		phase := &config.Phases[i]
		for d, rate := range [2]Rate{o.Down, o.Up} {
			if rate.Bits > 0 && config.Traces[d] != nil {
				config.Traces[d], phase.Rates[d] = nil, rate.Bits
			} else if rate.Bits > 0 {
				phase.Rates[d] = phase.Rates[d] / first.Rates[d] * rate.Bits
			}
		}
		if o.RTT.Given {
			phase.RTT = time.Duration(float64(phase.RTT) / float64(first.RTT) * float64(o.RTT.Length))
		}
	}
	if o.Buffer != (Buffer{}) {
		config.Buffer = link.Buffer(o.Buffer)
	}
}

// ReadTraces reads "DOWN,UP", or the pair NAME.down and NAME.up given NAME or either file.
func ReadTraces(names string, inputs *Inputs) (traces [2]link.Trace, err error) {
	down, up, both := strings.Cut(names, ",")
	if !both {
		name := strings.TrimSuffix(strings.TrimSuffix(names, ".down"), ".up")
		down, up = name+".down", name+".up"
	}
	for d, path := range [2]string{down, up} {
		if traces[d], err = readTrace(path, inputs); err != nil {
			return traces, err
		}
	}
	return traces, nil
}
