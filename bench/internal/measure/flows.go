package measure

import (
	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
	"headgate/bench/model"
)

// leastEvents is how many cycles Mathis et al. ask of a measurement (section 5).
const leastEvents = 4

// Flow is one bulk transfer, beside what the Mathis model predicts for it: the
// rate of a Reno flow with the same round trip and congestion events.
type Flow struct {
	Load      int    `json:"load"` // an index into the case's loads
	Direction string `json:"direction"`
	Rate      Number `json:"rate_mbps"`
	// Predicted is infinite for a flow that met no congestion event.
	Predicted Number `json:"predicted_mbps"`
	RTT       Number `json:"rtt_ms"`
	MSS       int    `json:"mss_bytes"`
	Delivered int    `json:"delivered_segments"`
	Lost      int    `json:"lost_segments"`
	Events    int    `json:"congestion_events"`
	// Caveats are the codes of what puts the flow outside the model.
	Caveats []string `json:"caveats,omitempty"`
}

// Flows measures each bulk flow that ran after the start-up.
func Flows(c *scenario.Case, log *Log) []Flow {
	flows, started := []Flow{}, map[int]int{}
	for _, f := range log.Flows {
		if f.Load < 0 || c.Loads[f.Load].Kind != scenario.Bulk {
			continue
		}
		l := c.Loads[f.Load]
		w := window{max(c.Settle(), l.StartOf(started[f.Load])), min(c.Duration, l.Stop)}
		started[f.Load]++
		if w.seconds() == 0 {
			continue
		}
		connections := log.Connections[f.Key]
		flow := Flow{Load: f.Load, Direction: l.Direction.String(), Rate: megabits(float64(f.Received.Before(w.to)-f.Received.Before(w.from)), w)}
		flow.predict(connections, connections[l.Direction])
		flows = append(flows, flow)
	}
	return flows
}

func (f *Flow) predict(both link.ConnStats, data link.FlowStats) {
	f.RTT, f.MSS, f.Delivered, f.Lost, f.Events = Milliseconds(both.RTT()), data.MSS, data.Delivered, data.Lost, data.Events
	// Linux and headgate grow a window for each segment, however they are acknowledged.
	law := model.Law{C: model.Constant(false, false)}
	solved, err := law.Solve(model.Flow{Loss: float64(data.Events) / float64(max(data.Delivered, 1)), RTT: both.RTT(), MSS: data.MSS})
	if data.Events < leastEvents {
		f.Caveats = append(f.Caveats, "few_events")
	}
	if err != nil || data.Delivered == 0 {
		f.Predicted = never
		return
	}
	f.Predicted = Number(solved.Rate / 1e6)
	for _, caveat := range law.Caveats(solved, model.Setting{}) {
		f.Caveats = append(f.Caveats, caveat.Code)
	}
}
