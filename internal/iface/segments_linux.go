package iface

import "github.com/vishvananda/netlink"

// LimitToOneSegment sets gso_max_segs.
func LimitToOneSegment(index uint32) error { return netlink.LinkSetGSOMaxSegs(byIndex(int(index)), 1) }
