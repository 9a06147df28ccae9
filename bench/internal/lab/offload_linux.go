package lab

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// disableOffloads makes the kernel cut and checksum packets before the interface sees them.
func disableOffloads(name string) error {
	return setOffloads(name, 0, unix.ETHTOOL_STXCSUM, unix.ETHTOOL_STSO, unix.ETHTOOL_SGSO)
}

func setOffloads(name string, value uint32, commands ...uint32) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	for _, command := range commands {
		request := struct {
			name  [unix.IFNAMSIZ]byte
			value *[2]uint32 // struct ethtool_value: the command, and 0 for off
			_     [24]byte
		}{value: &[2]uint32{command, value}}
		copy(request.name[:], name)
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
			return errno
		}
	}
	return nil
}
