package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	ringFrameSize = 2048
	ringBlockSize = 1 << 16
	ringFrames    = 4096 // 160 ms at 300 Mbit/s
	batchSize     = 64
	// mostSenders have room between them for more packets than CAKE holds.
	mostSenders = 256
)

// message is struct mmsghdr.
type message struct {
	header unix.Msghdr
	_      uint32
}

// packetSocket receives IPv4, or every protocol, through a shared ring and sends in batches.
type packetSocket struct {
	fd       int
	ring     []byte
	next     int
	pending  int
	vectors  [batchSize]unix.Iovec
	messages [batchSize]message
	unsent   int
	// A frame that waits in a qdisc on the gateway is charged to the socket that sent it, and
	// only root may enlarge that socket's buffer. So sending moves on to another when one is full.
	senders []int
	sender  int
	device  int
}

func openPacketSocket(name string, everyProtocol bool) (*packetSocket, error) {
	device, err := net.InterfaceByName(name)
	if err != nil {
		return nil, err
	}
	s := &packetSocket{device: device.Index}
	if s.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w: load the module with `sudo modprobe af_packet`", err)
	}
	const size = ringFrames * ringFrameSize
	err = errors.Join(
		unix.SetsockoptInt(s.fd, unix.SOL_PACKET, unix.PACKET_VERSION, unix.TPACKET_V2),
		unix.SetsockoptTpacketReq(s.fd, unix.SOL_PACKET, unix.PACKET_RX_RING, &unix.TpacketReq{
			Block_size: ringBlockSize, Block_nr: size / ringBlockSize, Frame_size: ringFrameSize, Frame_nr: ringFrames,
		}))
	if err == nil {
		s.ring, err = unix.Mmap(s.fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err != nil {
		return nil, fmt.Errorf("making a packet ring: %w", err)
	}
	s.senders = []int{s.fd}
	for i := range s.messages {
		s.messages[i].header.Iov = &s.vectors[i]
		s.messages[i].header.SetIovlen(1)
	}
	protocol := uint16(unix.ETH_P_IP)
	if everyProtocol {
		protocol, err = unix.ETH_P_ALL, unix.SetsockoptInt(s.fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
	}
	protocol = binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, protocol))
	return s, errors.Join(err, unix.Bind(s.fd, &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: device.Index}))
}

// receive passes on each waiting frame, with its arrival in Unix nanoseconds.
// The frame is valid only during the call.
func (s *packetSocket) receive(take func(frame []byte, arrival int64)) {
	for {
		slot := s.ring[s.next*ringFrameSize:][:ringFrameSize]
		header := (*unix.Tpacket2Hdr)(unsafe.Pointer(&slot[0]))
		if atomic.LoadUint32(&header.Status)&unix.TP_STATUS_USER == 0 {
			return
		}
		take(slot[header.Mac:][:header.Snaplen], int64(header.Sec)*1e9+int64(header.Nsec))
		atomic.StoreUint32(&header.Status, unix.TP_STATUS_KERNEL)
		s.next = (s.next + 1) % ringFrames
	}
}

// send queues a frame, which must not change before the next flush.
func (s *packetSocket) send(frame []byte) {
	s.vectors[s.pending].Base = &frame[0]
	s.vectors[s.pending].SetLen(len(frame))
	if s.pending++; s.pending == batchSize {
		s.flush()
	}
}

func (s *packetSocket) flush() {
	for done, full := 0, 0; done < s.pending; {
		sent, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(s.senders[s.sender]),
			uintptr(unsafe.Pointer(&s.messages[done])), uintptr(s.pending-done), unix.MSG_DONTWAIT, 0, 0)
		switch {
		case errno == 0:
			done, full = done+int(sent), 0
		case errno == unix.EINTR:
		case errno == unix.EAGAIN && full+1 < len(s.senders):
			s.sender, full = (s.sender+1)%len(s.senders), full+1
		case errno == unix.EAGAIN && s.addSender():
			s.sender, full = len(s.senders)-1, full+1
		default:
			s.unsent++
			done++
		}
	}
	s.pending = 0
}

// addSender opens a socket that receives nothing.
func (s *packetSocket) addSender() bool {
	if len(s.senders) == mostSenders {
		return false
	}
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	if unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: s.device}) != nil {
		unix.Close(fd)
		return false
	}
	s.senders = append(s.senders, fd)
	return true
}

// dropped counts the frames that did not fit in the ring or could not be sent.
func (s *packetSocket) dropped() (int, error) {
	stats, err := unix.GetsockoptTpacketStats(s.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS)
	if err != nil {
		return 0, err
	}
	return int(stats.Drops) + s.unsent, nil
}
