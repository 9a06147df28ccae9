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
