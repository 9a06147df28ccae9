package wire

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"

	"golang.org/x/sys/unix"
)

// The kernel can neither renumber a filter nor change a qdisc's kind, so the owner's filters
// are added anew. A copy names its actions by index, and so shares them and their counters.

const u32Table, u32Divisor, u32Node = 2, 4, 0xfff

// classifiers has the numbers of each kind's options for its actions and its offload flags.
var classifiers = map[string]struct{ actions, flags uint16 }{
	"u32": {7, 11}, "matchall": {2, 3}, "flower": {3, 22}, "bpf": {1, 9}, "basic": {actions: 3}, "fw": {actions: 4},
}

// errImmovable says that the owner's filters are as they were.
var errImmovable = errors.New("its tc filters cannot be copied")

// copiesOf turns a listing into requests. It refuses u32's further tables, whose handles would clash.
func copiesOf(filters []tcObject, from hook) (copies []tcObject, _ error) {
	const skipHardwareOrSoftware = 3
	hasTable := map[[2]uint32]bool{}
	for _, f := range filters {
		place, isTable := [2]uint32{f.chain, f.priority()}, f.kind == "u32" && f.options.bytes(u32Divisor) != nil
		if f.Device != from.device || isTable && hasTable[place] {
			return nil, errors.New("they are in a shared block or in hash tables")
		} else if isTable {
			hasTable[place] = true
			continue
		}
		listed := f.options
		if f.options = nil; f.kind == "u32" {
			f.Handle &= u32Node
		}
		for _, option := range listed {
			if option.Type == classifiers[f.kind].flags {
				option = tcNumber(option.Type, listed.number(option.Type)&skipHardwareOrSoftware)
			}
			if f.kind != "u32" || option.Type != u32Table {
				f.options = append(f.options, option)
			}
		}
		copies = append(copies, f)
	}
	return copies, nil
}

func (tc trafficControl) addFilters(copies []tcObject, place tcHeader) (err error) {
	for _, f := range copies {
		f.Device, f.Parent = place.Device, place.Parent
		err = cmp.Or(err, tc.change(unix.RTM_NEWTFILTER, create, f))
	}
	return err
}

// withCopies calls do while a spare device has copies of the filters. That proves that the
// kernel takes them, and keeps their actions alive. Its name has any sweep remove it.
func (tc trafficControl) withCopies(filters []tcObject, from hook, do func(copies []tcObject) error) error {
	copies, err := copiesOf(filters, from)
	if err != nil {
		return fmt.Errorf("%w: %w", errImmovable, err)
	} else if len(copies) == 0 {
		return do(nil)
	}
	veth := netlink.NewVeth(netlink.NewLinkAttrs())
	veth.Name, veth.PeerName = Port{mostLinks, Near}.gatewayName(), Port{mostLinks, Far}.gatewayName()
	err = netlink.LinkAdd(veth)
	devices, listErr := listDevices()
	if err = cmp.Or(unlessThere(err), listErr); err != nil {
		return err
	}
	spare := hook{devices[veth.Name].index, from.direction}
	defer func() { _ = netlink.LinkDel(linkAt(spare.device)) }()
	if err := cmp.Or(tc.change(unix.RTM_NEWQDISC, create, hookQdisc(spare.device, clsactQdisc)), tc.addFilters(copies, spare.header())); err != nil {
		return fmt.Errorf("%w: %w", errImmovable, err)
	}
	return do(copies)
}

// swapQdisc keeps the ingress filters. Packets miss them for a moment.
func (tc trafficControl) swapQdisc(device uint32, from, to string) error {
	h := hook{device, ingress}
	place := h.header()
	if to == ingressQdisc {
		place.Parent = ingressHandle // as scripts spell it, and then find it listed
	}
	filters, err := tc.filters(h)
	if err != nil {
		return err
	}
	return tc.withCopies(filters, h, func(copies []tcObject) error {
		if err := tc.change(unix.RTM_DELQDISC, 0, hookQdisc(device, from)); err != nil {
			return err
		}
		return cmp.Or(tc.change(unix.RTM_NEWQDISC, create, hookQdisc(device, to)), tc.addFilters(copies, place))
	})
}

// renumber gives the filters at each of the priorities the next higher or lower one, in that order.
func (tc trafficControl) renumber(h hook, priorities []uint32, step int32) error {
	filters, err := tc.filters(h)
	if err != nil {
		return err
	}
	filters = slices.DeleteFunc(filters, func(f tcObject) bool { return f.chain != 0 || !slices.Contains(priorities, f.priority()) })
	return tc.withCopies(filters, h, func(copies []tcObject) error {
		for _, priority := range priorities {
			moved := slices.DeleteFunc(slices.Clone(copies), func(f tcObject) bool { return f.priority() != priority })
			for i := range moved {
				moved[i].Info += uint32(step << 16)
			}
			if err := tc.addFilters(moved, h.header()); err != nil {
				return err
			}
			old := tcObject{tcHeader: h.header()}
			old.Info = priority << 16
			if err := tc.change(unix.RTM_DELTFILTER, 0, old); err != nil && !errors.Is(err, unix.ENOENT) {
				return err
			}
		}
		return nil
	})
}

// tcAction is one of a filter's. target is the device of a mirred, and zero once that has been deleted.
type tcAction struct {
	kind   string
	target uint32
}

func (o tcObject) actions() (all []tcAction) {
	const actionKind, actionOptions, mirredParameters, deviceAt = 1, 2, 2, 24
	for _, listed := range parseTC(o.options.bytes(classifiers[o.kind].actions)) {
		attributes := parseTC(listed.Data)
		action, parameters := tcAction{kind: attributes.text(actionKind)}, parseTC(attributes.bytes(actionOptions)).bytes(mirredParameters)
		if action.kind == "mirred" && len(parameters) >= deviceAt+4 {
			action.target = binary.NativeEndian.Uint32(parameters[deviceAt:])
		}
		all = append(all, action)
	}
	return all
}
