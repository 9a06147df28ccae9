package sock

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

const newSocketFlags = unix.SOCK_NONBLOCK | unix.SOCK_CLOEXEC

// address is a struct sockaddr_in or sockaddr_in6.
type address [unix.SizeofSockaddrInet6]byte

const portAt, address4At, address6At = 2, 4, 8

func familyOf(ip netip.Addr) uint16 {
	if ip.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func addressOf(end netip.AddrPort) (a address) {
	binary.NativeEndian.PutUint16(a[:], familyOf(end.Addr()))
	binary.BigEndian.PutUint16(a[portAt:], end.Port())
	if ip := end.Addr(); ip.Is4() {
		*(*[4]byte)(a[address4At:]) = ip.As4()
	} else {
		*(*[16]byte)(a[address6At:]) = ip.As16()
	}
	return a
}

func (a *address) end() netip.AddrPort {
	ip := netip.AddrFrom16([16]byte(a[address6At:])).Unmap()
	if binary.NativeEndian.Uint16(a[:]) == unix.AF_INET {
		ip = netip.AddrFrom4([4]byte(a[address4At:]))
	}
	return netip.AddrPortFrom(ip, binary.BigEndian.Uint16(a[portAt:]))
}

// New opens a non-blocking TCP socket of an address's family.
func New(ip netip.Addr) (int, error) {
	fd, _, errno := unix.RawSyscall(unix.SYS_SOCKET, uintptr(familyOf(ip)), unix.SOCK_STREAM|newSocketFlags, 0)
	return int(fd), failure(errno)
}

// NewRaw opens a socket that sends whole IP packets of an address's family.
func NewRaw(ip netip.Addr) (int, error) {
	return unix.Socket(int(familyOf(ip)), unix.SOCK_RAW|newSocketFlags, unix.IPPROTO_RAW)
}

func giveAddress(call uintptr, fd int, end netip.AddrPort) error {
	a := addressOf(end)
	_, _, errno := unix.RawSyscall(call, uintptr(fd), uintptr(unsafe.Pointer(&a)), uintptr(len(a)))
	return failure(errno)
}

// takeAddress makes a call that fills in an address.
func takeAddress(call uintptr, fd int, flags uintptr) (int, netip.AddrPort, error) {
	var a address
	length := uint32(len(a))
	result, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(&a)), uintptr(unsafe.Pointer(&length)), flags, 0, 0)
	return int(result), a.end(), failure(errno)
}

// Bind gives a socket its own address.
func Bind(fd int, own netip.AddrPort) error { return giveAddress(unix.SYS_BIND, fd, own) }

// Connect sends the SYN. Its error is EINPROGRESS if all is well.
func Connect(fd int, peer netip.AddrPort) error { return giveAddress(unix.SYS_CONNECT, fd, peer) }

// IsConnected says whether a socket's handshake has succeeded.
func IsConnected(fd int) bool {
	_, _, err := takeAddress(unix.SYS_GETPEERNAME, fd, 0)
	return err == nil
}

// Own is a socket's own address.
func Own(fd int) (netip.AddrPort, error) {
	_, own, err := takeAddress(unix.SYS_GETSOCKNAME, fd, 0)
	return own, err
}

// Accept takes a connection from a non-blocking listener.
func Accept(listener int) (fd int, peer netip.AddrPort, err error) {
	return takeAddress(unix.SYS_ACCEPT4, listener, newSocketFlags)
}

// SendTo sends a datagram or a raw packet.
func SendTo(fd int, packet []byte, to netip.AddrPort) error {
	a := addressOf(to)
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(packet))), uintptr(len(packet)),
		unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(&a)), uintptr(len(a)))
	return failure(errno)
}

// Send writes to a socket, with flags such as MSG_OOB.
func Send(fd int, data []byte, flags uintptr) (int, unix.Errno) {
	return transfer(unix.SYS_SENDTO, fd, data, flags|unix.MSG_NOSIGNAL)
}

// Receive reads from a socket, with flags such as MSG_PEEK.
func Receive(fd int, buffer []byte, flags uintptr) (int, unix.Errno) {
	return transfer(unix.SYS_RECVFROM, fd, buffer, flags)
}

func transfer(call uintptr, fd int, data []byte, flags uintptr) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), flags|unix.MSG_DONTWAIT, 0, 0)
	return int(n), errno
}
