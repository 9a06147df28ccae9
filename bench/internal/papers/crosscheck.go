package papers

import (
	"time"

	"headgate/bench/internal/report"
)

// crossCheck gives both the very same setups. Their losses are periodic or come
// from the buffer, so that luck plays no part. Each buffer holds 40 ms or more,
// because the burst after a stall of the machine overflows a shorter one.
func crossCheck(p *plan) {
	p.state("The same runs of a minute in both, less the first 10 s. The lab's figure is judged against the simulator's.")
	on := func(rate float64, rtt time.Duration, buffer int, loss float64, controller string) Setup {
		return Setup{
			Rate: rate, Buffer: buffer, PacketSize: 1500, Loss: loss, Periodic: true, Duration: time.Minute, Settle: 10 * time.Second,
			Flows: []Flow{{Controller: controller, RTT: rtt}},
		}
	}
	for _, c := range []struct {
		name, plot string
		setup      Setup
	}{
		{"reno, 2 Mbit/s, 50 ms, buffer of 20", "reno", on(2e6, 50*time.Millisecond, 20, 0, "reno")},
		{"reno, 50 ms, every 500th packet lost", "reno-loss", on(50e6, 50*time.Millisecond, 200, 0.002, "reno")},
		{"freedrop, 10 Mbit/s, 50 ms, buffer of 40", "freedrop", on(10e6, 50*time.Millisecond, 40, 0, "freedrop")},
		{"hstcp, 30 Mbit/s, 84 ms, buffer of 105", "hstcp", on(30e6, africaRTT, 105, 0, "hstcp")},
		{"africa, 30 Mbit/s, 84 ms, buffer of 105", "africa", on(30e6, africaRTT, 105, 0, "africa")},
	} {
		b := p.inBoth(c.setup)
		p.rowOfEach(figure{name: c.name + ": packets/s", accepted: likeSimulator}, b, throughput)
		p.rowOfEach(figure{name: "its round trip, ms", accepted: likeSimulator}, b, rttMilliseconds)
		p.rowOfEach(figure{name: "its congestion events"}, b, congestionEvents)
		p.plot(c.plot, report.Plot{Title: c.name, X: seconds, Y: windowAxis}, b, func(r result) []report.Series {
			return []report.Series{overTime(c.setup.Flows[0].Controller, r.outcomes[0].Settled(0), 2, lastWindow)}
		})
	}
}
