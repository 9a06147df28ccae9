package lab

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"headgate/bench/internal/link"
)

// From the kernel's pkt_sched.h. The netlink library has no CAKE, size table or fq_codel target.
const (
	cakeRate, cakeDiffServ, cakeFlowMode, cakeOverhead, cakeRTT, cakeTarget = 2, 3, 5, 6, 7, 8
	cakeNAT, cakeIngress, cakeAckFilter                                     = 11, 15, 16
	cakeBestEffort, cakeDualSrcHost, cakeDualDstHost                        = 3, 5, 6
	stabBase                                                                = 1
	schedulerTick                                                           = 64 * time.Nanosecond
)

const (
	// usualInterval is the round trip that both qdiscs assume. They aim at a twentieth of it.
	usualInterval = 100 * time.Millisecond
	// lopsided is the ratio of the rates above which acknowledgements are thinned.
	lopsided = 2
	// These are sqm-scripts' choices for fq_codel.
	htbBurst     = time.Millisecond
	leastBurst   = 1749 // bytes
	codelLimit   = 1001 // packets
	codelQuantum = 300  // bytes
)

// AbsentError is for a kernel that lacks something that a shaper needs.
type AbsentError struct{ module string }

func (a AbsentError) Error() string {
	return fmt.Sprintf("this kernel has no %s (try `sudo modprobe -a %[1]s`, or `make bench-vm`)", a.module)
}

// absent blames a module for the errors with which the kernel refuses a kind that it does not know.
func absent(module string, err error) error {
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.EOPNOTSUPP):
		return AbsentError{module}
	case err != nil:
		return fmt.Errorf("setting up %s: %w", module, err)
	}
	return nil
}

// install shapes what the gateway sends to the link, and what it receives from there.
// Only sending can be queued, so received packets are redirected through an ifb device.
func (s *Shaper) install() error {
	wan, err := netlink.LinkByName(wanInterface)
	if err != nil {
		return err
	}
	index, ifb := wan.Attrs().Index, &netlink.Ifb{LinkAttrs: deviceNamed("ifb-wan")}
	if err := cmp.Or(s.shape(index, link.Up), absent("ifb", netlink.LinkAdd(ifb)), netlink.LinkSetUp(ifb)); err != nil {
		return err
	}
	ingress := netlink.QdiscAttrs{LinkIndex: index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_INGRESS}
	return cmp.Or(s.shape(ifb.Index, link.Down),
		absent("sch_ingress", netlink.QdiscAdd(&netlink.Ingress{QdiscAttrs: ingress})),
		absent("cls_u32 act_mirred", netlink.FilterAdd(&netlink.U32{
			FilterAttrs: netlink.FilterAttrs{LinkIndex: index, Parent: ingress.Handle, Priority: 1, Protocol: unix.ETH_P_ALL}, RedirIndex: ifb.Index,
		})))
}

func (s *Shaper) shape(device int, d link.Direction) error {
	root, class, leaf := netlink.MakeHandle(1, 0), netlink.MakeHandle(1, 1), netlink.MakeHandle(2, 0)
	rate, interval := uint64(s.Rates[d]/8), max(usualInterval, s.rtt)
	if s.Qdisc == Cake {
		return addQdisc(device, root, netlink.HANDLE_ROOT, Cake, s.cake(d, rate, interval))
	}
	// The link counts IP bytes. This is struct tc_sizespec, with an overhead and a link layer.
	sizes, _ := binary.Append(nil, binary.NativeEndian, [6]int32{1: -ethernetHeader, 2: nl.LINKLAYER_ETHERNET})
	stab := nl.NewRtAttr(nl.TCA_STAB, nil)
	stab.AddRtAttr(stabBase, sizes)
	if err := cmp.Or(addHTB(device, root, 1, stab), addHTBClass(device, class, root, s.Rates[d])); err != nil {
		return err
	}
	if s.Qdisc == FIFO {
		return addQdisc(device, leaf, class, FIFO, nl.NewRtAttr(nl.TCA_OPTIONS, nl.Uint32Attr(codelLimit)))
	}
	// The target is no shorter than one packet's time, and the interval longer by as much.
	target := max(interval/20, packetTime(s.Rates[d]))
	return addQdisc(device, leaf, class, FQCodel, options(map[int]uint32{
		nl.TCA_FQ_CODEL_TARGET: microseconds(target), nl.TCA_FQ_CODEL_INTERVAL: microseconds(interval + target - interval/20),
		nl.TCA_FQ_CODEL_LIMIT: codelLimit, nl.TCA_FQ_CODEL_QUANTUM: codelQuantum, nl.TCA_FQ_CODEL_ECN: 1,
	}))
}

func packetTime(rate float64) time.Duration {
	return time.Duration(8 * leastBurst / rate * float64(time.Second))
}

// addHTB lets packets of no class leave at once, if the default class is zero.
func addHTB(device int, handle, defaultClass uint32, more ...*nl.RtAttr) error {
	htb := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	htb.AddRtAttr(nl.TCA_HTB_INIT, (&nl.TcHtbGlob{Version: 3, Rate2Quantum: 10, Defcls: defaultClass}).Serialize())
	return addQdisc(device, handle, netlink.HANDLE_ROOT, "htb", append(more, htb)...)
}

func addHTBClass(device int, class, parent uint32, rate float64) error {
	burst := uint32(min(max(htbBurst, packetTime(rate))/schedulerTick, math.MaxUint32))
	return absent("sch_htb", netlink.ClassAdd(&netlink.HtbClass{
		ClassAttrs: netlink.ClassAttrs{LinkIndex: device, Handle: class, Parent: parent},
		Rate:       uint64(rate / 8), Ceil: uint64(rate / 8), Buffer: burst, Cbuffer: burst, Quantum: largestFrame,
	}))
}

// cake lengthens its target by itself on a slow link. Its overhead is on top of IP bytes.
func (s *Shaper) cake(d link.Direction, rate uint64, interval time.Duration) *nl.RtAttr {
	values := map[int]uint32{
		cakeDiffServ: cakeBestEffort, cakeFlowMode: cakeDualSrcHost, cakeNAT: 1, cakeOverhead: 0,
		cakeRTT: microseconds(interval), cakeTarget: microseconds(interval / 20),
	}
	if d == link.Down {
		values[cakeFlowMode], values[cakeIngress] = cakeDualDstHost, 1
	} else if s.Rates[link.Down] > lopsided*s.Rates[link.Up] {
		values[cakeAckFilter] = 1
	}
	all := options(values)
	all.AddRtAttr(cakeRate, nl.Uint64Attr(rate))
	return all
}

func microseconds(d time.Duration) uint32 { return uint32(min(d.Microseconds(), math.MaxUint32)) }

func options(values map[int]uint32) *nl.RtAttr {
	all := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	for key, value := range values {
		all.AddRtAttr(key, nl.Uint32Attr(value))
	}
	return all
}

func addQdisc(device int, handle, parent uint32, kind Qdisc, attributes ...*nl.RtAttr) error {
	request := nl.NewNetlinkRequest(unix.RTM_NEWQDISC, unix.NLM_F_CREATE|unix.NLM_F_EXCL|unix.NLM_F_ACK)
	request.AddData(&nl.TcMsg{Ifindex: int32(device), Handle: handle, Parent: parent})
	request.AddData(nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated(string(kind))))
	for _, attribute := range attributes {
		request.AddData(attribute)
	}
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return absent("sch_"+string(kind), err)
}
