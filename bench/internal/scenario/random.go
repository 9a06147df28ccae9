package scenario

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"headgate/bench/internal/link"
)

// Random draws count symmetric links from the seed, each loaded in one
// direction, with targets that follow from the link.
func Random(count int, o Overrides) ([]Case, error) {
	random := rand.New(rand.NewPCG(o.Seed, 0))
	// Even in the logarithm, so that slow links are as well covered as fast ones.
	between := func(low, high float64) float64 { return low * math.Pow(high/low, random.Float64()) }
	milliseconds := func(low, high float64) time.Duration {
		return time.Duration(math.Round(between(low, high))) * time.Millisecond
	}
	f := file{Cases: make([]caseTable, 1)}
	var cases []Case
	for n := range count {
		rate, rtt := Rate{math.Round(between(500, 200_000)) * 1000}, milliseconds(5, 200)
		f.Link = linkTable{Down: rate, Up: rate, RTT: Duration{rtt, true}, Buffer: Buffer{Time: milliseconds(100, 2000)}}
		flows, way := 1+random.IntN(16), link.Directions[random.IntN(2)]

		packetTime := link.MTU * 8 / rate.Bits
		surplus := max(0, float64(flows)-rtt.Seconds()/packetTime) // flows beyond the packets that the path holds
		f.Cases[0] = caseTable{
			Name:  strconv.Itoa(n + 1),
			Loads: []loadTable{{Direction: direction{way, true}, Flows: &flows}},
			Targets: []targetTable{
				{Figure: Goodput.Of(way.String()), Min: "90%"},
				{Figure: DelayP95, Max: fmt.Sprintf("%fms", 10+(2+surplus)*packetTime*1000)},
			},
		}
		drawn, err := f.resolve("random", "", o)
		if err != nil {
			return nil, fmt.Errorf("random link %d: %w", n+1, err)
		}
		cases = append(cases, drawn...)
	}
	return cases, nil
}
