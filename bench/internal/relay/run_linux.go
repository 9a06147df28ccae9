package relay

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"headgate/bench/internal/link"
)

// Settings say what to measure.
type Settings struct {
	Arms     []Arm
	Runs     int
	Duration time.Duration
	// Connections is the larger count of idle ones. The smaller is a tenth of it.
	Connections int
}

// experiment is what happens in one fresh lab.
type experiment struct {
	// bottleneck is nil for a path that has none.
	bottleneck *link.Config
	// connections is the most that are open at once.
	connections int
	// needsRelay leaves forwarding out.
	needsRelay bool
	play       func(context.Context, *rig, Settings, figures) error
}

// Part is an experiment that can be run alone, and the rows that it fills.
type Part struct {
	// Name is a group, or a group and a case, like "bulk/down1".
	Name       string
	experiment experiment
	rows       []Row
}

func parts(s Settings) (all []Part) {
	for _, flows := range []int{1, 4} {
		for _, d := range link.Directions {
			key := fmt.Sprintf("%s%d", d, flows)
			all = append(all, Part{"bulk/" + key, bulk(key, nil, flows, d), bulkRows(key, fmt.Sprintf("%d %s", flows, d))})
		}
	}
	for _, d := range link.Directions {
		key := "link_" + d.String()
		all = append(all, Part{"link/" + d.String(), bulk(key, &fibre, 4, d), linkRows(key, d)})
	}
	few := s.Connections / 10
	return append(all,
		Part{"open", experiment{connections: 2 * mostPorts, play: measureOpenings}, openingRows()},
		Part{"latency", experiment{connections: 2, play: measureLatency}, latencyRows()},
		Part{"idle/few", idle(few), idleRows(few)},
		Part{"idle/many", idle(s.Connections), append(idleRows(s.Connections), emptyRow())},
		Part{"day", experiment{connections: dayConnections, needsRelay: true, play: measureDay}, dayRows()})
}

// Choose returns the parts that the names or their groups stand for, or all for no names.
func Choose(names []string, s Settings) ([]Part, error) {
	all := parts(s)
	matches := func(p Part, name string) bool { return p.Name == name || strings.HasPrefix(p.Name, name+"/") }
	for _, name := range names {
		if !slices.ContainsFunc(all, func(p Part) bool { return matches(p, name) }) {
			var known []string
			for _, p := range all {
				known = append(known, p.Name)
			}
			return nil, fmt.Errorf("there is no part %q: choose from %s, or a group such as bulk", name, strings.Join(known, ", "))
		}
	}
	return slices.DeleteFunc(all, func(p Part) bool {
		return len(names) > 0 && !slices.ContainsFunc(names, func(name string) bool { return matches(p, name) })
	}), nil
}

// Connections is the most that the part has open at once.
func (p Part) Connections() int { return p.experiment.connections }

// Measure runs the part, with the arms interleaved, and adds its rows to the
// report. It calls starting before each run. The process must be lab.Inside.
func (p Part) Measure(ctx context.Context, s Settings, result *Report, starting func(arm Arm, run int)) error {
	runs := map[Arm][]figures{}
	for run := range s.Runs {
		for _, arm := range s.Arms {
			if arm == Forwarding && p.experiment.needsRelay {
				continue
			}
			starting(arm, run+1)
			got := figures{}
			warnings, err := p.experiment.run(ctx, arm, s, got)
			switch {
			case errors.Is(err, errPassed):
				warnings = append(warnings, fmt.Sprintf("run %d is void, as %v", run+1, err))
			case err != nil:
				return fmt.Errorf("%s, %s: %w", p.Name, arm, err)
			default:
				runs[arm] = append(runs[arm], got)
			}
			for _, warning := range warnings {
				result.Notes = append(result.Notes, fmt.Sprintf("%s, %s: %s", p.Name, arm, warning))
			}
		}
	}
	for _, row := range p.rows {
		if row = row.filledFrom(runs); len(row.Values) > 0 {
			result.Rows = append(result.Rows, row)
		}
	}
	return nil
}
