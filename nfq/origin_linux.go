package nfq

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// The queue shows a SYN after NAT, and its initiator must be answered with the
// addresses from before. Not every kernel tells the queue about conntrack, and a
// user namespace may not rewrite packets. So the rule that queues a SYN notes its
// original addresses in a map, under a key that the packet itself gives: its
// sequence number, its ports and the last word of each address.
const (
	// originLife also lets a backlog pass, which would open connections that their
	// initiators have given up.
	originLife = time.Second
	// mostOrigins bounds the map. While it is full, SYNs are not queued.
	mostOrigins = 32768
	word        = 4
)

var errStale = errors.New("the SYN waited too long")

func originMap(table *nftables.Table, f family) *nftables.Set {
	opaque, port := nftables.TypeMark, nftables.TypeInetService
	return &nftables.Set{
		Table: table, Name: f.originMap, IsMap: true, Dynamic: true, HasTimeout: true, Timeout: originLife, Size: mostOrigins,
		KeyType:  nftables.MustConcatSetType(opaque, port, port, opaque, opaque),
		DataType: nftables.MustConcatSetType(f.addressType, port, f.addressType, port),
	}
}

func noteOrigin(f family) clause {
	const key, data = unix.NFT_REG32_00, unix.NFT_REG32_05
	load := func(register uint32, base expr.PayloadBase, offset, length uint32) clause {
		return encode(&expr.Payload{DestRegister: register, Base: base, Offset: offset, Len: length})
	}
	end := func(register uint32, address, port expr.CtKey) clause {
		return slices.Concat(
			directedCT(address, original, unix.NFTA_CT_DREG, register),
			directedCT(port, original, unix.NFTA_CT_DREG, register+f.size/word))
	}
	const ip, tcp = expr.PayloadBaseNetworkHeader, expr.PayloadBaseTransportHeader
	return slices.Concat(
		load(key, tcp, 4, word), load(key+1, tcp, 0, 2), load(key+2, tcp, 2, 2),
		load(key+3, ip, f.source+f.size-word, word), load(key+4, ip, f.destination+f.size-word, word),
		end(data, f.ctSource, expr.CtKeyPROTOSRC), end(data+f.size/word+1, f.ctDestination, expr.CtKeyPROTODST),
		encode(&expr.Dynset{SetName: f.originMap, Operation: unix.NFT_DYNSET_OP_UPDATE, SrcRegKey: key, SrcRegData: data}))
}

func originKey(leaving synPacket) []byte {
	key := binary.BigEndian.AppendUint32(nil, leaving.seq)
	ends := []netip.AddrPort{leaving.Initiator, leaving.Responder}
	for _, end := range ends {
		key = binary.BigEndian.AppendUint32(key, uint32(end.Port())<<16)
	}
	for _, end := range ends {
		address := end.Addr().As16()
		key = append(key, address[16-word:]...)
	}
	return key
}

// origins reads the maps.
type origins struct{ conn *netlink.Conn }

func openOrigins() (*origins, error) {
	conn, err := netlink.Dial(unix.NETLINK_NETFILTER, nil)
	if err != nil {
		return nil, missing("nfnetlink", err)
	}
	return &origins{conn}, nil
}

func (o *origins) close() { _ = o.conn.Close() }

// of returns the addresses that a SYN had before NAT.
func (o *origins) of(leaving synPacket) (Endpoints, error) {
	f := ipv4
	if leaving.Initiator.Addr().Is6() {
		f = ipv6
	}
	e := netlink.NewAttributeEncoder()
	e.String(unix.NFTA_SET_ELEM_LIST_TABLE, tableName)
	e.String(unix.NFTA_SET_ELEM_LIST_SET, f.originMap)
	e.Bytes(unix.NLA_F_NESTED|unix.NFTA_SET_ELEM_LIST_ELEMENTS,
		nest(unix.NLA_F_NESTED|unix.NFTA_LIST_ELEM, nest(unix.NLA_F_NESTED|unix.NFTA_SET_ELEM_KEY, nest(unix.NFTA_DATA_VALUE, originKey(leaving)))))
	replies, err := o.conn.Execute(nftMessage(unix.NFT_MSG_GETSETELEM, 0, must(e.Encode())))
	if errors.Is(err, unix.ENOENT) {
		return Endpoints{}, errStale
	} else if err != nil {
		return Endpoints{}, err
	}
	for _, reply := range replies {
		data := descend(reply.Data[min(word, len(reply.Data)):],
			unix.NFTA_SET_ELEM_LIST_ELEMENTS, unix.NFTA_LIST_ELEM, unix.NFTA_SET_ELEM_DATA, unix.NFTA_DATA_VALUE)
		if half := int(f.size) + word; len(data) == 2*half {
			return Endpoints{Initiator: readEnd(data[:half]), Responder: readEnd(data[half:])}, nil
		}
	}
	return Endpoints{}, errStale
}

// readEnd reads an address and a port that is padded to a word.
func readEnd(data []byte) netip.AddrPort {
	address, _ := netip.AddrFromSlice(data[:len(data)-word])
	return netip.AddrPortFrom(address, binary.BigEndian.Uint16(data[len(data)-word:]))
}
