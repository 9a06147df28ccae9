package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"reflect"
	"time"

	"headgate/bench/internal/link"
)

const (
	// leastRTT is what the emulator needs to read a packet before it is due.
	leastRTT = time.Millisecond
	// redraws is how many states a redrawn link has before they repeat.
	redraws = 256
)

// resolve builds the link. Traces are found relative to dir.
func (t linkTable) resolve(dir string, o Overrides) (link.Config, error) {
	o.store = cmp.Or(o.store, &traceStore{})
	config := link.Config{
		Phases: []link.Phase{{Rates: [2]float64{t.Down.Bits, t.Up.Bits}, RTT: t.RTT.Length}},
		Period: t.Repeat.Length, Buffer: link.Buffer(t.Buffer),
		Loss: t.Loss.fraction, Slot: t.Slots.Length, Policer: int(min(t.Policer.bytes, 1<<30)), Seed: o.Seed,
	}
	var err error
	if config.Reorder, err = reorder(t.Reorder, t.ReorderBy); err != nil {
		return config, err
	}
	if err := t.schedule(&config); err != nil {
		return config, err
	}
	if err := o.store.reserve(len(config.Phases) * packetsPerPhase); err != nil {
		return config, err
	}
	for d, path := range [2]string{t.DownTrace, t.UpTrace} {
		if path == "" {
			continue
		}
		if !filepath.IsAbs(path) {
			path = filepath.Join(dir, path)
		}
		if config.Traces[d], err = o.store.file(path, o.Inputs); err != nil {
			return config, at(link.Direction(d).String()+"_trace", err)
		}
	}
	cellular := t.Cellular != nil && *t.Cellular
	if err := checkComplete(&config, cellular); err != nil {
		return config, err
	}
	o.applyToLink(&config)
	for i, phase := range config.Phases {
		if phase.RTT < leastRTT || phase.RTT > time.Minute {
			key := "rtt"
			if t.Redraw != nil && len(t.Redraw.RTT) > 0 {
				key = "redraw.rtt"
			} else if i > 0 {
				key = item("changes", i-1) + ".rtt"
			}
			return config, at(key, fmt.Errorf("the round trip must be from %v to a minute, not %v", leastRTT, phase.RTT))
		}
	}
	for _, d := range link.Directions {
		if cellular && config.Traces[d] == nil {
			if config.Traces[d], err = o.store.cellular(config.Rate(d, 0), o.Seed, d); err != nil {
				return config, at("cellular", err)
			}
		}
	}
	return config, nil
}

// with lays a case's own keys over the file's.
func (t linkTable) with(own *linkTable) linkTable {
	for field, value := range reflect.ValueOf(own).Elem().Fields() {
		if !value.IsZero() {
			reflect.ValueOf(&t).Elem().FieldByIndex(field.Index).Set(value)
		}
	}
	return t
}

// forget drops a case's own value for a key.
func (t *linkTable) forget(key string) {
	for field, value := range reflect.ValueOf(t).Elem().Fields() {
		if field.Tag.Get("toml") == key {
			value.SetZero()
		}
	}
}

func reorder(share chance, by Duration) (link.Reorder, error) {
	if (share.fraction > 0) != (by.Length > 0) || by.Length > time.Minute {
		return link.Reorder{}, at("reorder", errors.New(`reordering needs a share and a delay of up to a minute, like reorder = "1%", reorder_by = "5ms"`))
	}
	return link.Reorder{Chance: share.fraction, By: by.Length}, nil
}

func (t *lanTable) resolve() (*SlowHop, error) {
	switch {
	case t == nil:
		return nil, nil
	case t.Host < 1 || t.Host > mostHosts || t.Down.Bits == 0 || t.Up.Bits == 0 || t.Buffer == Buffer{}:
		return nil, at("lan", fmt.Errorf(`lan: a slow hop needs a host from 1 to %d, down, up and a buffer`, mostHosts))
	}
	phase := link.Phase{Rates: [2]float64{t.Down.Bits, t.Up.Bits}, RTT: leastRTT}
	return &SlowHop{Host: t.Host - 1, Link: link.Config{Phases: []link.Phase{phase}, Buffer: link.Buffer(t.Buffer)}}, nil
}

func (t linkTable) schedule(config *link.Config) error {
	if t.Redraw != nil {
		if len(t.Changes) > 0 || t.Repeat.Given {
			return at("redraw", errors.New("redraw cannot be combined with changes or repeat: keep one"))
		}
		return t.Redraw.draw(config)
	}
	if t.Repeat.Given && config.Period < time.Millisecond {
		return at("repeat", errors.New(`"repeat" must be at least 1ms`))
	}
	for i, change := range t.Changes {
		phase := config.Phases[i]
		if change.At.Length <= phase.At || (config.Period > 0 && change.At.Length >= config.Period) {
			return at(item("changes", i)+".at", fmt.Errorf(`change %d: "at" must be later than the change before, and earlier than "repeat"`, i+1))
		}
		phase.At, phase.Silence, phase.RTT = change.At.Length, change.Silence.Length, change.RTT.or(phase.RTT)
		for d, rate := range [2]Rate{change.Down, change.Up} {
			if rate.Bits > 0 {
				phase.Rates[d] = rate.Bits
			}
		}
		config.Phases = append(config.Phases, phase)
	}
	return nil
}

func (t *redrawTable) draw(config *link.Config) error {
	if t.Every.Length < t.Silence.Length+time.Millisecond {
		return at("redraw.every", errors.New(`redraw needs "every", longer than its silence, like every = "15s"`))
	}
	for _, count := range []int{len(t.Down), len(t.Up), len(t.RTT)} {
		if count != 0 && count != 2 {
			return at("redraw", errors.New(`redraw takes ranges of two values, like down = ["40Mbit", "120Mbit"]`))
		}
	}
	random := rand.New(rand.NewPCG(config.Seed, 0))
	between := func(a, b float64) float64 { return a + (b-a)*random.Float64() }
	phase := config.Phases[0]
	config.Phases, config.Period = nil, redraws*t.Every.Length
	for range redraws {
		for d, rates := range [2][]Rate{t.Down, t.Up} {
			if len(rates) > 0 {
				phase.Rates[d] = between(rates[0].Bits, rates[1].Bits)
			}
		}
		if len(t.RTT) > 0 {
			phase.RTT = time.Duration(between(float64(t.RTT[0].Length), float64(t.RTT[1].Length)))
		}
		config.Phases = append(config.Phases, phase)
		phase.At, phase.Silence = phase.At+t.Every.Length, t.Silence.Length
	}
	return nil
}

func checkComplete(config *link.Config, cellular bool) error {
	for _, d := range link.Directions {
		if config.Rate(d, 0) == 0 {
			return fmt.Errorf(`a rate is missing: add one like %s = "10Mbit"`, d)
		}
	}
	switch {
	case config.RTT(0) == 0:
		return errors.New(`the round trip is missing: add one like rtt = "20ms"`)
	case config.Policer > 0 && (cellular || config.Traced()):
		return at("policer", errors.New("a trace cannot be combined with a policer: keep one"))
	case config.Buffer == link.Buffer{} && config.Policer == 0:
		return errors.New(`the buffer is missing: add one like buffer = "500ms"`)
	case (cellular || config.Traced()) && len(config.Phases) > 1:
		return at("changes", errors.New("a trace cannot be combined with changes or redraw: keep one"))
	}
	return nil
}
