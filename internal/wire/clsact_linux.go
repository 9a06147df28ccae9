package wire

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/florianl/go-tc"
	"github.com/florianl/go-tc/core"
	"golang.org/x/sys/unix"
)

const (
	// filterHandle tells our filter from others of the first priority.
	filterHandle, firstPriority = 0x6867, 1
	// ownsQdisc is the name of a filter for which the qdisc was added.
	ownsQdisc = ourName + "+clsact"
)

func withTC(use func(*tc.Tc) error) error {
	conn, err := tc.Open(&tc.Config{})
	if err != nil {
		return err
	}
	defer conn.Close()
	return use(conn)
}

func clsactOf(device uint32) *tc.Object {
	return &tc.Object{Msg: tc.Msg{Ifindex: device, Handle: core.BuildHandle(tc.HandleRoot, 0), Parent: tc.HandleIngress}, Attribute: tc.Attribute{Kind: "clsact"}}
}

func (h hook) filter() tc.Msg {
	minor := map[ebpf.AttachType]uint32{ingress: tc.HandleMinIngress, egress: tc.HandleMinEgress}[h.direction]
	return tc.Msg{Ifindex: h.device, Handle: filterHandle, Parent: core.BuildHandle(tc.HandleRoot, minor), Info: core.FilterInfo(firstPriority, unix.ETH_P_ALL)}
}

// filters lists a hook's, and picks out ours.
func (h hook) filters(conn *tc.Tc) (all []tc.Object, ours *tc.Bpf, err error) {
	all, err = conn.Filter().Get(&tc.Msg{Ifindex: h.device, Parent: h.filter().Parent})
	if i := slices.IndexFunc(all, func(f tc.Object) bool { return f.Handle == filterHandle && f.BPF != nil && f.BPF.ID != nil }); i >= 0 {
		ours = all[i].BPF
	}
	return all, ours, err
}

func addFilter(h hook, program *ebpf.Program) error {
	return withTC(func(conn *tc.Tc) error {
		name := ourName
		if _, ours, _ := h.filters(conn); ours != nil && *ours.ID == uint32(idOf(program)) {
			return nil
		} else if ours != nil {
			name = *ours.Name
		}
		if err := conn.Qdisc().Add(clsactOf(h.device)); err == nil {
			name = ownsQdisc
		} else if !errors.Is(err, unix.EEXIST) {
			return Missing("sch_ingress", err)
		} else if !hasClsact(conn, h.device) {
			return errors.New("it has the qdisc `ingress`, which has no egress hook: use `clsact` in its place, or Linux 6.6")
		}
		options := &tc.Bpf{FD: new(uint32(program.FD())), Name: &name, Flags: new(uint32(tc.BpfActDirect))}
		switch err := conn.Filter().Replace(&tc.Object{Msg: h.filter(), Attribute: tc.Attribute{Kind: "bpf", BPF: options}}); {
		case errors.Is(err, unix.EINVAL):
			return fmt.Errorf("another filter has priority %d, which headgate needs: give that one a higher number", firstPriority)
		case err != nil:
			return Missing("cls_bpf", err)
		}
		return nil
	})
}

func hasClsact(conn *tc.Tc, device uint32) bool {
	qdiscs, _ := conn.Qdisc().Get()
	return slices.ContainsFunc(qdiscs, func(q tc.Object) bool { return q.Ifindex == device && q.Kind == "clsact" })
}

// removeFilters also removes a qdisc of ours, unless another's filter has come to use it.
func removeFilters(device uint32) (found bool, _ error) {
	err := withTC(func(conn *tc.Tc) (err error) {
		owned, others := false, 0
		for _, h := range []hook{{device, egress}, {device, ingress}} {
			if _, ours, _ := h.filters(conn); ours != nil {
				found, owned = true, owned || *ours.Name == ownsQdisc
				err = errors.Join(err, conn.Filter().Delete(&tc.Object{Msg: h.filter(), Attribute: tc.Attribute{Kind: "bpf"}}))
			}
			left, _, _ := h.filters(conn)
			others += len(left)
		}
		if owned && others == 0 {
			err = errors.Join(err, conn.Qdisc().Delete(clsactOf(device)))
		}
		return err
	})
	return found, err
}
