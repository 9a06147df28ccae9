package subscriber

// Node is a site or a sector: a bottleneck that the subscribers beneath it share.
type Node struct {
	// Name is unique in the network.
	Name string
	// Parent is nil at the top.
	Parent *Node
	// Down and Up are ceilings in bits per second, or zero.
	Down, Up float64
}

// Path names the nodes from the top down to n. It is empty for nil.
func (n *Node) Path() []string {
	if n == nil {
		return []string{}
	}
	return append(n.Parent.Path(), n.Name)
}

// IsWithin says whether n, which may be nil, is another node or lies beneath it.
func (n *Node) IsWithin(other *Node) bool {
	return n != nil && (n == other || n.Parent.IsWithin(other))
}

// Fingerprint stays the same while the name does, and is no Entry's.
func (n *Node) Fingerprint() uint64 { return fingerprintOf("node", n.Name) }
