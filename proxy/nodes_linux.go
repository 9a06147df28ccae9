package proxy

import (
	"headgate/internal/governor"
	"headgate/internal/status"
	"headgate/internal/subscriber"
	"headgate/internal/units"
)

// nodeReadings has one for each of a directory's nodes. During a reload the governor may have another tree.
func nodeReadings(directory *subscriber.Directory, running *governor.Governor) []governor.Node {
	if len(directory.Nodes) == 0 {
		return nil
	}
	readings := make([]governor.Node, len(directory.Nodes))
	for i, reading := range running.Nodes() {
		if i < len(readings) && reading.Name == directory.Nodes[i].Name {
			readings[i] = reading
		}
	}
	return readings
}

// describeNetwork is nil if the link has none.
func describeNetwork(config *Link, running *governor.Governor, query status.Query) *status.Network {
	directory := config.Subscribers
	if len(directory.Nodes) == 0 {
		return nil
	}
	listed := map[*subscriber.Node]int{}
	for _, entry := range directory.Listed() {
		listed[entry.Parent]++
	}
	down, up := config.directions()
	all := make([]status.Node, len(directory.Nodes))
	for i, reading := range nodeReadings(directory, running) {
		node := directory.Nodes[i]
		all[i] = status.Node{
			Name: node.Name, Parent: nameOf(node.Parent), Listed: listed[node], Busy: reading.Busy, Fingerprint: node.Fingerprint(),
			Down: describeNodeDirection(reading.Directions[down], node.Down), Up: describeNodeDirection(reading.Directions[up], node.Up),
		}
		if !config.Algorithm.TakesLimits() {
			all[i].Down.Ceiling, all[i].Up.Ceiling = nil, nil
		}
	}
	return status.Walk(all, query)
}

func nameOf(node *subscriber.Node) string {
	if node == nil {
		return ""
	}
	return node.Name
}

func describeNodeDirection(d governor.NodeDirection, ceiling float64) status.NodeDirection {
	return status.NodeDirection{
		Throughput: bitsPerByte * d.Throughput, Rate: onlyIf(d.Rate > 0, units.WireRate(d.Rate)), Ceiling: onlyIf(ceiling > 0, ceiling),
		Delay: onlyIf(d.HasQueue, milliseconds(d.Queue)), Full: d.IsFull,
	}
}
