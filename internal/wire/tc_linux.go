package wire

import (
	"encoding/binary"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// Handles and attributes, from pkt_sched.h, pkt_cls.h and rtnetlink.h.
const (
	ingressParent, ingressHandle = 0xfffffff1, 0xffff0000
	ingressHook, egressHook      = 0xfffffff2, 0xfffffff3

	tcaKind, tcaOptions, tcaChain = 1, 2, 11

	create = netlink.Create | netlink.Excl
)

// tcHeader is the kernel's tcmsg. A filter's Info is its priority and its protocol.
type tcHeader struct {
	_                            uint32
	Device, Handle, Parent, Info uint32
}

// tcObject is a qdisc or a filter. Its options stay as the kernel wrote them, as go-tc
// would lose those that it does not know.
type tcObject struct {
	tcHeader
	kind    string
	chain   uint32
	options tcAttributes
}

func (o tcObject) priority() uint32 { return o.Info >> 16 }

type tcAttributes []netlink.Attribute

func parseTC(data []byte) tcAttributes {
	a, _ := netlink.UnmarshalAttributes(data) // the options of some qdiscs are no attributes
	return a
}

func (a tcAttributes) bytes(kind uint16) []byte {
	if i := slices.IndexFunc(a, func(one netlink.Attribute) bool { return one.Type&^unix.NLA_F_NESTED == kind }); i >= 0 {
		return a[i].Data
	}
	return nil
}

func (a tcAttributes) text(kind uint16) string { return unix.ByteSliceToString(a.bytes(kind)) }

func (a tcAttributes) number(kind uint16) uint32 {
	if data := a.bytes(kind); len(data) >= 4 {
		return binary.NativeEndian.Uint32(data)
	}
	return 0
}

func tcNumber(kind uint16, n uint32) netlink.Attribute {
	return netlink.Attribute{Type: kind, Data: binary.NativeEndian.AppendUint32(nil, n)}
}

func tcText(kind uint16, text string) netlink.Attribute {
	return netlink.Attribute{Type: kind, Data: append([]byte(text), 0)}
}

// trafficControl is a connection to the gateway's qdiscs and filters.
type trafficControl struct{ *netlink.Conn }

func withTC(use func(trafficControl) error) error {
	conn, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	return use(trafficControl{conn})
}

func (tc trafficControl) request(kind netlink.HeaderType, flags netlink.HeaderFlags, o tcObject) ([]netlink.Message, error) {
	var attributes tcAttributes
	if o.kind != "" {
		attributes = append(attributes, tcText(tcaKind, o.kind))
	}
	if o.chain != 0 {
		attributes = append(attributes, tcNumber(tcaChain, o.chain))
	}
	if options, _ := netlink.MarshalAttributes(o.options); len(options) > 0 { // each has fitted into an attribute before
		attributes = append(attributes, netlink.Attribute{Type: tcaOptions, Data: options})
	}
	header, _ := binary.Append(nil, binary.NativeEndian, o.tcHeader) // its size is fixed
	body, err := netlink.MarshalAttributes(attributes)
	if err != nil {
		return nil, err
	}
	return tc.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | flags}, Data: append(header, body...)})
}

func (tc trafficControl) change(request netlink.HeaderType, flags netlink.HeaderFlags, o tcObject) error {
	_, err := tc.request(request, flags|netlink.Acknowledge, o)
	return err
}

func (tc trafficControl) list(request netlink.HeaderType, where tcHeader) (objects []tcObject, _ error) {
	answers, err := tc.request(request, netlink.Dump, tcObject{tcHeader: where})
	for _, answer := range answers {
		var o tcObject
		if n, err := binary.Decode(answer.Data, binary.NativeEndian, &o.tcHeader); err == nil {
			a := parseTC(answer.Data[n:])
			o.kind, o.chain, o.options = a.text(tcaKind), a.number(tcaChain), parseTC(a.bytes(tcaOptions))
			objects = append(objects, o)
		}
	}
	return objects, err
}

func (h hook) header() tcHeader {
	if h.direction == ingress {
		return tcHeader{Device: h.device, Parent: ingressHook}
	}
	return tcHeader{Device: h.device, Parent: egressHook}
}

// filters leaves out the entry that merely heads each priority.
func (tc trafficControl) filters(h hook) ([]tcObject, error) {
	all, err := tc.list(unix.RTM_GETTFILTER, h.header())
	return slices.DeleteFunc(all, func(f tcObject) bool { return f.Handle == 0 }), err
}

// The qdiscs that can hold a device's hooks. Only clsact has one for egress.
const noQdisc, ingressQdisc, clsactQdisc = "none", "ingress", "clsact"

func hookQdisc(device uint32, kind string) tcObject {
	return tcObject{tcHeader: tcHeader{Device: device, Handle: ingressHandle, Parent: ingressParent}, kind: kind}
}

func (tc trafficControl) hookQdiscOf(device uint32) (kind string, _ error) {
	qdiscs, err := tc.list(unix.RTM_GETQDISC, tcHeader{})
	if i := slices.IndexFunc(qdiscs, func(q tcObject) bool { return q.Device == device && q.Parent == ingressParent }); i >= 0 {
		return qdiscs[i].kind, err
	}
	return noQdisc, err
}
