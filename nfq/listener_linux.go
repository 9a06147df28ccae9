package nfq

import (
	"errors"
	"fmt"
	"math"
	"net/netip"

	"golang.org/x/sys/unix"

	"headgate/internal/sock"
	"headgate/internal/wire"
)

// listen runs in our namespace. Its one listener takes both address families.
func listen() (fd int, err error) {
	own := netip.IPv6Unspecified()
	if fd, err = sock.New(own); err == nil {
		err = sock.Set(fd, unix.SOL_IPV6, unix.IPV6_V6ONLY, 0)
	} else {
		own = netip.IPv4Unspecified()
		fd, err = sock.New(own)
	}
	if err == nil {
		// The kernel cuts the backlog down to its limit.
		err = errors.Join(makeTransparent(fd, own), sock.Bind(fd, netip.AddrPortFrom(own, listenerPort)), unix.Listen(fd, math.MaxUint16))
	}
	if err != nil {
		return -1, fmt.Errorf("cannot listen in headgate's own namespace: %w", err)
	}
	return fd, nil
}

// makeTransparent lets a socket use another host's address. It also makes a
// close send a reset, so that a crash never looks like a clean end.
func makeTransparent(fd int, address netip.Addr) error {
	level, option := unix.SOL_IP, unix.IP_TRANSPARENT
	if address.Is6() {
		level, option = unix.SOL_IPV6, unix.IPV6_TRANSPARENT
	}
	return errors.Join(
		sock.Set(fd, level, option, 1),
		sock.Set(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		sock.ResetOnClose(fd, true))
}

// settableMSS is the nearest that TCP_MAXSEG takes.
func settableMSS(mss int) int { return min(max(mss, 88), math.MaxInt16) }

func keyAt(port wire.Port, ends Endpoints) (key wire.Key) {
	key.Slot, key.Ends[port.Side], key.Ends[port.Side.Other()] = port.Slot, ends.Initiator, ends.Responder
	return key
}
