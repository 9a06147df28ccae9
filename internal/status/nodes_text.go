package status

import (
	"fmt"
	"strconv"
	"strings"
)

func (p *page) network(network *Network, q Query) {
	if network == nil || len(network.Nodes) == 0 {
		return
	}
	caption := "sites and sectors"
	if q.Find != "" {
		caption += ` matching "` + q.Find + `"`
	}
	if q.Node != "" {
		caption += " at " + strings.Join(network.Path, " > ")
	}
	if len(network.Nodes) < network.Found {
		caption = fmt.Sprintf("%d of %d %s (--node NAME opens one, and --top shows more)", len(network.Nodes), network.Found, caption)
	}
	p.line("")
	p.line("  " + caption)
	rows := [][]string{
		{"down Mbit/s", "up Mbit/s", "delay ms", "subscribers", "", ""},
		{"now/found/listed", "now/found/listed", "down/up", "busy/listed", "full", "name"},
	}
	for _, n := range network.Nodes {
		name := n.Name
		if q.Find == "" {
			name = strings.Repeat("  ", n.Depth-network.Nodes[0].Depth) + name
		}
		rows = append(rows, []string{
			n.Down.use(), n.Up.use(), known(n.Down.Delay, figure) + "/" + known(n.Up.Delay, figure), fmt.Sprintf("%d/%d", n.Busy, n.Listed), n.fullness(), name,
		})
	}
	p.table(rows)
}

func (d NodeDirection) use() string {
	return megabits(d.Throughput) + "/" + known(d.Rate, megabits) + "/" + known(d.Ceiling, megabits)
}

func (n *Node) fullness() string {
	switch {
	case n.Down.Full && n.Up.Full:
		return "both"
	case n.Down.Full:
		return "down"
	case n.Up.Full:
		return "up"
	case n.FullBeneath > 0:
		return strconv.Itoa(n.FullBeneath) + " beneath"
	}
	return "-"
}
