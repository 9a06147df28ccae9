package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

const (
	// filterHandle tells our filter from others of the first priority.
	filterHandle, firstPriority = 0x6867, 1
	// The options of a bpf filter, and the flag that has its program give the verdict.
	bpfFD, bpfName, bpfFlags, bpfID, directAction = 6, 7, 8, 11, 1

	undoFormat = ourName + " was %s moved %d"
)

// undo is what has made room for a filter of ours. It is that filter's name, so that any
// process can put things back.
type undo struct {
	// qdisc held the device's hooks before.
	qdisc string
	// moved counts the priorities, from the first, whose filters now have the next.
	moved uint32
}

func (u undo) priorities(first uint32) (all []uint32) {
	for i := range u.moved {
		all = append(all, first+i)
	}
	return all
}

// hookFilters are those of one hook. ours is nil if there is none.
type hookFilters struct {
	ours   *tcObject
	undo   undo
	others []tcObject
}

func (tc trafficControl) listFilters(h hook) (found hookFilters, _ error) {
	all, err := tc.filters(h)
	for _, f := range all {
		if f.kind == "bpf" && f.Handle == filterHandle {
			found.ours = &f
			_, _ = fmt.Sscanf(f.options.text(bpfName), undoFormat, &found.undo.qdisc, &found.undo.moved) // then nothing is undone
		} else {
			found.others = append(found.others, f)
		}
	}
	return found, err
}

func (all hookFilters) at(priority uint32) (first tcObject, found bool) {
	if i := slices.IndexFunc(all.others, func(f tcObject) bool { return f.chain == 0 && f.priority() == priority }); i >= 0 {
		return all.others[i], true
	}
	return first, false
}

func (h hook) ourFilter() tcObject {
	f := tcObject{tcHeader: h.header(), kind: "bpf"}
	everyProtocol := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	f.Handle, f.Info = filterHandle, firstPriority<<16|uint32(everyProtocol)
	return f
}

// refusal is why a hook has no room for as long as it has these filters. Each new try
// would change the network, and so bring another.
type refusal struct {
	filters []tcHeader
	err     error
}

// addFilter changes nothing if the program is in place.
func (s *steerer) addFilter(h hook, program *ebpf.Program) error {
	return withTC(func(tc trafficControl) error {
		found, err := tc.listFilters(h)
		if err != nil {
			return err
		}
		if found.ours != nil && found.ours.options.number(bpfID) == uint32(idOf(program)) {
			return tc.dropDanglingFilters(h, found)
		}
		if found.ours == nil {
			var headers []tcHeader
			for _, f := range found.others {
				headers = append(headers, f.tcHeader)
			}
			if last := s.refusals[h]; last.err != nil && slices.Equal(last.filters, headers) {
				return last.err
			}
			if found.undo, err = tc.makeRoom(h, found); errors.Is(err, errImmovable) {
				err = fmt.Errorf("%w: put them on a clsact qdisc, at priority 2 or more, or use Linux 6.6", err)
				s.refusals[h] = refusal{headers, err}
			}
			if err != nil {
				return err
			}
			delete(s.refusals, h)
		}
		filter := h.ourFilter()
		filter.options = tcAttributes{
			tcNumber(bpfFD, uint32(program.FD())), tcNumber(bpfFlags, directAction),
			tcText(bpfName, fmt.Sprintf(undoFormat, found.undo.qdisc, found.undo.moved)),
		}
		if err := tc.change(unix.RTM_NEWTFILTER, netlink.Create|netlink.Replace, filter); err != nil {
			return Missing("cls_bpf", err)
		}
		return nil
	})
}

// makeRoom gives the device a clsact qdisc, on whose hook the first priority can take our filter.
func (tc trafficControl) makeRoom(h hook, found hookFilters) (u undo, err error) {
	if u.qdisc, err = tc.hookQdiscOf(h.device); err != nil {
		return u, err
	}
	switch u.qdisc {
	case noQdisc:
		if err := tc.change(unix.RTM_NEWQDISC, create, hookQdisc(h.device, clsactQdisc)); err != nil {
			return u, Missing("sch_ingress", err)
		}
	case ingressQdisc:
		// That qdisc lists its filters for either hook.
		if err := tc.swapQdisc(h.device, ingressQdisc, clsactQdisc); err != nil || h.direction == egress {
			return u, err
		}
	default:
		if other, _ := tc.listFilters(h.opposite()); other.ours != nil {
			u.qdisc = other.undo.qdisc
		}
	}
	// Among bpf filters of one priority and protocol, the latest goes first.
	if first, taken := found.at(firstPriority); !taken || first.kind == "bpf" && first.Info == h.ourFilter().Info {
		return u, nil
	}
	for taken := true; taken; _, taken = found.at(firstPriority + u.moved) {
		u.moved++
	}
	lastFirst := u.priorities(firstPriority)
	slices.Reverse(lastFirst)
	return u, tc.renumber(h, lastFirst, +1)
}

// dropDanglingFilters finishes an owner's `tc qdisc del ... ingress`, which fails on our clsact.
// A script such as sqm's goes on to delete its ifb, and would so cut off the link.
func (tc trafficControl) dropDanglingFilters(h hook, found hookFilters) (err error) {
	for _, f := range found.others {
		if h.direction == ingress && found.undo.qdisc == ingressQdisc && slices.Contains(f.actions(), tcAction{kind: "mirred"}) {
			f.options = nil
			err = errors.Join(err, tc.change(unix.RTM_DELTFILTER, 0, f))
		}
	}
	return err
}

// removeFilters puts back what made room for ours. Our clsact stays if others have come to need it.
func removeFilters(device uint32) (had bool, _ error) {
	err := withTC(func(tc trafficControl) (err error) {
		was, inUse := "", map[ebpf.AttachType]bool{}
		for _, h := range []hook{{device, egress}, {device, ingress}} {
			found, _ := tc.listFilters(h) // the device may have gone
			if inUse[h.direction] = len(found.others) > 0; found.ours == nil {
				continue
			}
			had, was = true, found.undo.qdisc
			err = errors.Join(err, tc.change(unix.RTM_DELTFILTER, 0, h.ourFilter()))
			if _, taken := found.at(firstPriority); !taken && found.undo.moved > 0 {
				err = errors.Join(err, tc.renumber(h, found.undo.priorities(firstPriority+1), -1))
			}
		}
		switch {
		case inUse[egress]:
		case was == ingressQdisc:
			err = errors.Join(err, tc.swapQdisc(device, clsactQdisc, ingressQdisc))
		case was == noQdisc && !inUse[ingress]:
			err = errors.Join(err, tc.change(unix.RTM_DELQDISC, 0, hookQdisc(device, clsactQdisc)))
		}
		return err
	})
	return had, err
}
