//go:build !linux && !darwin

package load

import (
	"net"
	"time"
)

func limitUnsent(*net.TCPConn, int) {}

func stampArrivals(*net.UDPConn) {}

func arrival([]byte) time.Duration { return Now() }
