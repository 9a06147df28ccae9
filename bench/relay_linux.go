package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"headgate/bench/internal/relay"
)

// RunRelay measures the relay beside forwarding and HAProxy. It starts this
// program again, as Run does.
func RunRelay(ctx context.Context, o RelayOptions) error {
	settings, parts, err := o.plan()
	if err != nil {
		return err
	}
	return inLab(ctx, func(ctx context.Context) error { return o.measure(ctx, settings, parts) })
}

func (o RelayOptions) measure(ctx context.Context, settings relay.Settings, parts []relay.Part) (err error) {
	result := &relay.Report{Version: relay.ReportVersion, Arms: settings.Arms, Rows: []relay.Row{}}
	if _, err := relay.HAProxyPath(); err != nil && len(o.Arms) == 0 {
		result.Notes = append(result.Notes, err.Error())
	}
	for i, part := range parts {
		err = part.Measure(ctx, settings, result, func(arm relay.Arm, run int) {
			fmt.Fprintf(os.Stderr, "[%d/%d] %s, %s, run %d\n", i+1, len(parts), part.Name, arm, run)
		})
		if err != nil {
			if ctx.Err() != nil {
				err = fmt.Errorf("interrupted after %d of %d parts", i, len(parts))
			}
			break
		}
	}
	return errors.Join(err, o.show(result.Tables()...), o.finish(result))
}

func (o RelayOptions) plan() (s relay.Settings, parts []relay.Part, err error) {
	s = relay.Settings{Runs: o.Runs, Duration: o.Duration.Length, Connections: o.Connections}
	switch {
	case s.Runs < 1:
		return s, nil, fmt.Errorf("--runs: %d runs measure nothing: give 1 or more", s.Runs)
	case s.Duration < 100*time.Millisecond:
		return s, nil, fmt.Errorf("--duration: %v is too short to measure: give 100ms or more", s.Duration)
	case s.Connections < 10:
		return s, nil, fmt.Errorf("--connections: a tenth of %d is none: give 10 or more", s.Connections)
	}
	if s.Arms, err = chooseArms(o.Arms); err != nil {
		return s, nil, fmt.Errorf("--arms: %w", err)
	}
	if parts, err = relay.Choose(o.Parts, s); err != nil {
		return s, nil, err
	}
	room, err := relay.RaiseDescriptorLimit()
	for _, part := range parts {
		if err == nil && part.Connections() > room {
			err = fmt.Errorf("%s needs %d connections, and the descriptor limit has room for %d: raise it with `ulimit -n`, or choose other parts or fewer --connections",
				part.Name, part.Connections(), max(room, 0))
		}
	}
	return s, parts, err
}

func chooseArms(names []string) ([]relay.Arm, error) {
	all := []relay.Arm{relay.Forwarding, relay.HAProxy, relay.Headgate}
	_, noHAProxy := relay.HAProxyPath()
	for _, name := range names {
		if !slices.Contains(all, relay.Arm(name)) {
			return nil, fmt.Errorf("there is no arm %q: choose from forwarding, haproxy and headgate", name)
		}
		if relay.Arm(name) == relay.HAProxy && noHAProxy != nil {
			return nil, noHAProxy
		}
	}
	return slices.DeleteFunc(all, func(arm relay.Arm) bool {
		return len(names) > 0 && !slices.Contains(names, string(arm)) || arm == relay.HAProxy && noHAProxy != nil
	}), nil
}
