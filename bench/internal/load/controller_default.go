//go:build !linux

package load

import (
	"net"
	"syscall"
)

// PreferController does nothing: the system chooses.
func PreferController(syscall.RawConn, string) error { return nil }

// Controller is empty, as the system does not tell.
func Controller(*net.TCPConn) string { return "" }
