package status

import (
	"cmp"
	"slices"
	"strings"
)

// Network is the part of the tree of sites and sectors that a Query asks for. It is private.
type Network struct {
	// Path leads from the top to the Query's Node. It is empty at the top, and if no node has that name.
	Path []string `json:"path"`
	// Found counts the nodes that the Query covers. Nodes has some of them, each parent before its children.
	Found int    `json:"found"`
	Nodes []Node `json:"nodes"`
}

// Node is a site or a sector. Its counts and rates cover all that lies beneath it.
type Node struct {
	// Name and Parent, which is empty at the top, are outside text. Depth is 0 at the top.
	Name   string `json:"name"`
	Parent string `json:"parent"`
	Depth  int    `json:"depth"`
	// Beneath counts nodes, and FullBeneath those that are full in either direction.
	Beneath     int `json:"nodes_beneath"`
	FullBeneath int `json:"full_beneath"`
	// Listed and Busy count subscribers.
	Listed int           `json:"listed"`
	Busy   int           `json:"busy"`
	Down   NodeDirection `json:"down"`
	Up     NodeDirection `json:"up"`
	// History is there for the Query's Node, if it has Since.
	History []Usage `json:"history,omitzero"`
	// Fingerprint finds it in the history.
	Fingerprint uint64 `json:"-"`
}

// NodeDirection is of the last second. Rates include packet headers.
type NodeDirection struct {
	Throughput float64 `json:"throughput_bps"`
	// Rate is the one that was found, and nil until the node has been full. Ceiling is the listed one.
	Rate    *float64 `json:"estimated_rate_bps"`
	Ceiling *float64 `json:"ceiling_bps"`
	Delay   *float64 `json:"queue_delay_ms"`
	Full    bool     `json:"full"`
}

func (n *Node) isFull() bool { return n.Down.Full || n.Up.Full }

// Walk answers a Query from all the nodes, each parent before its children. Their Listed count only
// their own subscribers, and it fills in the rest of the counts.
func Walk(all []Node, q Query) *Network {
	places := make(map[string]int, len(all))
	for i := range all {
		if places[all[i].Name] = i; all[i].Parent != "" {
			all[i].Depth = all[places[all[i].Parent]].Depth + 1
		}
	}
	for i := len(all) - 1; i >= 0; i-- {
		if n := &all[i]; n.Parent != "" {
			parent := &all[places[n.Parent]]
			parent.Listed, parent.Beneath, parent.FullBeneath = parent.Listed+n.Listed, parent.Beneath+n.Beneath+1, parent.FullBeneath+n.FullBeneath
			if n.isFull() {
				parent.FullBeneath++
			}
		}
	}
	network := &Network{Path: []string{}, Nodes: []Node{}}
	if q.AllNodes {
		network.Found, network.Nodes = len(all), all
		return network
	}
	if q.Node != "" {
		if all = subtree(all, places, q.Node, &network.Path); len(all) == 0 {
			return network
		}
		network.Nodes, all = append(network.Nodes, all[0]), all[1:]
	}
	top := min(max(q.Top, 0), MostSubscribers)
	if find := fold(strings.TrimSpace(q.Find)); find != "" {
		all = slices.DeleteFunc(all, func(n Node) bool { return !strings.Contains(fold(n.Name), find) })
		network.Found = len(network.Nodes) + len(all)
	} else {
		network.Found = len(network.Nodes) + len(all)
		all = upperLevels(all, top)
	}
	network.Nodes = append(network.Nodes, mostTroubled(all, top)...)
	return network
}

// subtree keeps a node and those beneath it. The name need not have its letter case or accents.
func subtree(all []Node, places map[string]int, name string, path *[]string) []Node {
	first, isExact := places[name]
	if folded := fold(name); !isExact {
		if first = slices.IndexFunc(all, func(n Node) bool { return fold(n.Name) == folded }); first < 0 {
			return nil
		}
	}
	for name := all[first].Name; name != ""; name = all[places[name]].Parent {
		*path = slices.Insert(*path, 0, name)
	}
	within := map[string]bool{all[first].Name: true}
	return slices.DeleteFunc(all[first:], func(n Node) bool {
		if within[n.Parent] {
			within[n.Name] = true
		}
		return !within[n.Name]
	})
}

// upperLevels keeps the first level, and as many whole ones below it as fit.
func upperLevels(nodes []Node, most int) []Node {
	if len(nodes) <= most {
		return nodes
	}
	counts := map[int]int{}
	for _, n := range nodes {
		counts[n.Depth]++
	}
	deepest := nodes[0].Depth
	for kept := counts[deepest]; kept+counts[deepest+1] <= most; deepest++ {
		kept += counts[deepest+1]
	}
	return slices.DeleteFunc(nodes, func(n Node) bool { return n.Depth > deepest })
}

// mostTroubled keeps the full ones and then the busiest. It keeps their order too, so that rows stand still.
func mostTroubled(nodes []Node, most int) (kept []Node) {
	order := make([]int, len(nodes))
	for i := range order {
		order[i] = i
	}
	trouble := func(n *Node) int {
		if n.isFull() || n.FullBeneath > 0 {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(order, func(i, j int) int {
		a, b := &nodes[i], &nodes[j]
		return cmp.Or(trouble(b)-trouble(a), cmp.Compare(b.Down.Throughput+b.Up.Throughput, a.Down.Throughput+a.Up.Throughput))
	})
	for _, i := range slices.Sorted(slices.Values(order[:min(len(order), most)])) {
		kept = append(kept, nodes[i])
	}
	return kept
}
