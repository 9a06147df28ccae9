package nfq

import (
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// nest encodes one netlink attribute.
func nest(kind uint16, data []byte) []byte {
	return must(netlink.MarshalAttributes([]netlink.Attribute{{Type: kind, Data: data}}))
}

// descend follows a path of nested attributes. It returns nil where there is none.
func descend(data []byte, path ...uint16) []byte {
	for _, kind := range path {
		attributes, _ := netlink.UnmarshalAttributes(data)
		at := slices.IndexFunc(attributes, func(a netlink.Attribute) bool { return a.Type&^unix.NLA_F_NESTED == kind })
		if at < 0 {
			return nil
		}
		data = attributes[at].Data
	}
	return data
}
