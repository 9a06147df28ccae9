package sensor

import (
	"encoding/binary"
	"errors"
	"fmt"
	"sync/atomic"
	"unsafe"

	"github.com/google/gopacket/layers"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"headgate/internal/iface"
)

const (
	// snapLength covers the longest headers that a split leg has.
	snapLength = ethernetHeader + mostTags*tagSize + pppoeHeader + 128
	frameSize  = 256
	// blockSize is a multiple of every architecture's page size.
	blockSize = 64 << 10
)

// ring is a packet socket that the kernel fills with headers and their times.
// Reading it takes no system call.
type ring struct {
	fd     int
	frames []byte
	next   int
	// ignored are the bits of the mark that together keep a packet out.
	ignored uint32
	carrier iface.Carrier
}

// capture is one packet in the ring. Its headers are valid until the visit returns.
type capture struct {
	unixNanos int64
	outgoing  bool
	length    int
	headers   []byte
}

func openRing(frameCount int, ignored uint32) (*ring, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if errors.Is(err, unix.EPERM) {
		return nil, errors.New("not permitted to watch the link: run as root, or grant CAP_NET_ADMIN and CAP_NET_RAW")
	} else if err != nil {
		return nil, fmt.Errorf("cannot watch the link (%w): load the module af_packet", err)
	}
	r := &ring{fd: fd, ignored: ignored}
	err = errors.Join(
		r.keepOneIn(1),
		unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2),
		unix.SetsockoptTpacketReq(fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &unix.TpacketReq{
			Block_size: blockSize, Block_nr: uint32(frameCount * frameSize / blockSize), Frame_size: frameSize, Frame_nr: uint32(frameCount),
		}))
	if err == nil {
		r.frames, err = unix.Mmap(fd, 0, frameCount*frameSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		_ = unix.Close(fd)
		return nil, fmt.Errorf("cannot set up a packet ring on the link: %w", err)
	}
	return r, nil
}

func networkOrder(n uint16) uint16 { return binary.NativeEndian.Uint16([]byte{byte(n >> 8), byte(n)}) }

func (r *ring) bind(index int) error {
	return unix.Bind(r.fd, &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_ALL), Ifindex: index})
}

func (r *ring) keepOneIn(n int) error {
	program, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtMark},
		bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: r.ignored},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: r.ignored, SkipTrue: 3},
		bpf.LoadExtension{Num: bpf.ExtRand},
		bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: uint32(n - 1), SkipTrue: 1},
		bpf.RetConstant{Val: snapLength},
		bpf.RetConstant{Val: 0},
	})
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(program))
	for i, step := range program {
		filter[i] = unix.SockFilter{Code: step.Op, Jt: step.Jt, Jf: step.Jf, K: step.K}
	}
	return unix.SetsockoptSockFprog(r.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]})
}

// unwrap cuts the link's own header off. It says whether a frame is the link's, as a carrier's may not be.
func (c *capture) unwrap(carrier iface.Carrier, header *unix.Tpacket2Hdr, hardware uint16) bool {
	if hardware != unix.ARPHRD_ETHER {
		c.skip(int(header.Net) - int(header.Mac))
		return true
	}
	// The kernel's own offset may point at a tag or past it, depending on how the frame was made.
	var f frame
	if header.Status&unix.TP_STATUS_VLAN_VALID != 0 {
		f.vlan, f.tags = header.Vlan_tci&vlanID, 1
	}
	f.read(c.headers)
	c.skip(f.payloadAt)
	switch {
	case carrier.Index != 0 && f.vlan != carrier.VLAN:
		return false
	case carrier.IsPPPoE:
		c.skip(pppoeHeader)
		return f.payload == layers.EthernetTypePPPoESession
	case !f.isIP():
		c.headers = nil
	}
	return true
}

func (c *capture) skip(size int) {
	size = min(max(size, 0), len(c.headers))
	c.headers, c.length = c.headers[size:], c.length-size
}

// each visits the waiting packets, and counts them.
func (r *ring) each(visit func(capture)) (count int) {
	const addressAt = (unix.SizeofTpacket2Hdr + unix.TPACKET_ALIGNMENT - 1) &^ (unix.TPACKET_ALIGNMENT - 1)
	frameCount := len(r.frames) / frameSize
	for ; count < frameCount; count++ {
		slot := r.frames[r.next*frameSize:][:frameSize]
		header := (*unix.Tpacket2Hdr)(unsafe.Pointer(&slot[0]))
		if atomic.LoadUint32(&header.Status)&unix.TP_STATUS_USER == 0 {
			break
		}
		address := (*unix.RawSockaddrLinklayer)(unsafe.Pointer(&slot[addressAt]))
		c := capture{
			unixNanos: int64(header.Sec)*1e9 + int64(header.Nsec),
			outgoing:  address.Pkttype == unix.PACKET_OUTGOING,
			length:    int(header.Len),
			headers:   slot[header.Mac:][:header.Snaplen],
		}
		if c.unwrap(r.carrier, header, address.Hatype) {
			visit(c)
		}
		atomic.StoreUint32(&header.Status, unix.TP_STATUS_KERNEL)
		r.next = (r.next + 1) % frameCount
	}
	return count
}

func (r *ring) close() {
	_ = unix.Munmap(r.frames)
	_ = unix.Close(r.fd)
}
