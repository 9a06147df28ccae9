package proxy

import (
	"time"

	"headgate/internal/governor"
	"headgate/internal/status"
	"headgate/internal/subscriber"
	"headgate/internal/units"
)

// samplesOf has the subscribers and the nodes that have moved bytes in the last period.
func samplesOf(config *Link, running *governor.Governor, lines []governor.LinePeriod, elapsed time.Duration) []status.Sample {
	directory, samples := config.Subscribers, make([]status.Sample, 0, len(lines))
	down, up := config.directions()
	add := func(fingerprint uint64, d [2]governor.LineDirection) {
		samples = append(samples, status.Sample{Fingerprint: fingerprint, Seconds: elapsed.Seconds(), Down: sampleOf(d[down]), Up: sampleOf(d[up])})
	}
	beneath := map[*subscriber.Node][2]lineSum{}
	for _, line := range lines {
		if !directory.Has(line.Key) {
			continue
		}
		entry := directory.Entry(line.Key)
		add(entry.Fingerprint(), line.Directions)
		for node := entry.Parent; node != nil; node = node.Parent {
			sums := beneath[node]
			beneath[node] = [2]lineSum{sums[0].plus(line.Directions[0]), sums[1].plus(line.Directions[1])}
		}
	}
	if len(beneath) == 0 {
		return samples
	}
	for i, reading := range nodeReadings(directory, running) {
		if sums, isBusy := beneath[directory.Nodes[i]]; isBusy {
			add(directory.Nodes[i].Fingerprint(), [2]governor.LineDirection{sums[0].mean(reading.Directions[0].Rate), sums[1].mean(reading.Directions[1].Rate)})
		}
	}
	return samples
}

// lineSum adds up one direction of the lines beneath a node. Loss is weighed by the bytes that met it.
type lineSum struct {
	throughput, lost float64
	queues, measured time.Duration
}

func (s lineSum) plus(d governor.LineDirection) lineSum {
	if s.throughput, s.lost = s.throughput+d.Throughput, s.lost+d.Loss*d.Throughput; d.HasQueue {
		s.queues, s.measured = s.queues+d.Queue, s.measured+1
	}
	return s
}

func (s lineSum) mean(rate float64) governor.LineDirection {
	return governor.LineDirection{Throughput: s.throughput, Rate: rate, Queue: s.queues / max(s.measured, 1), HasQueue: s.measured > 0, Loss: s.lost / max(s.throughput, 1)}
}

func sampleOf(d governor.LineDirection) status.SampleDirection {
	sample := status.SampleDirection{Throughput: bitsPerByte * d.Throughput, Rate: units.WireRate(d.Rate), Loss: d.Loss, HasDelay: d.HasQueue}
	if d.HasQueue {
		sample.Delay = milliseconds(d.Queue)
	}
	return sample
}
