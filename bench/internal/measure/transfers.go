package measure

import (
	"slices"

	"headgate/bench/internal/load"
	"headgate/bench/internal/scenario"
)

// transfers are some flows that go one way.
type transfers []*load.Flow

func (t transfers) received(w window) (bytes float64) {
	for _, flow := range t {
		bytes += float64(flow.Received.Before(w.to) - flow.Received.Before(w.from))
	}
	return bytes
}

// streamDelays gives, for each write that was read within w, the time until its last byte was.
func (t transfers) streamDelays(w window) (delays []Number) {
	for _, flow := range t {
		reads := flow.Received
		for _, write := range flow.Sent {
			for len(reads) > 0 && reads[0].Total < write.Total {
				reads = reads[1:]
			}
			if len(reads) > 0 && w.holds(reads[0].At) {
				delays = append(delays, milliseconds(reads[0].At-write.At))
			}
		}
	}
	return delays
}

// fairness is Jain's index of the flows' goodputs: 1 when they are equal, and 1/n when one has it all.
func (t transfers) fairness(w window) Number {
	var sum, squares float64
	for i := range t {
		bytes := t[i : i+1].received(w)
		sum, squares = sum+bytes, squares+bytes*bytes
	}
	if sum == 0 {
		return 0
	}
	return Number(sum * sum / (float64(len(t)) * squares))
}

func megabits(bytes float64, w window) Number { return Number(bytes * 8 / 1e6 / w.seconds()) }

func (t transfers) addFigures(figures Figures, name string, measured window) {
	figures[scenario.Throughput.Of(name)] = megabits(t.received(measured), measured)
}

func (t transfers) addStreamDelay(figures Figures, name string, measured window) {
	delays := t.streamDelays(measured)
	if len(delays) == 0 && !slices.ContainsFunc(t, func(f *load.Flow) bool { return f.Received.Before(measured.from) < f.Sent.Before(measured.to) }) {
		// They ended within the start-up.
		delays = t.streamDelays(window{to: measured.to})
	}
	figures[scenario.StreamP50.Of(name)] = percentile(delays, 50)
	figures[scenario.StreamP95.Of(name)] = percentile(delays, 95)
}
