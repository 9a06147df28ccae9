//go:build !linux && !darwin && !windows

package load

import (
	"net"
	"time"
)

// AckTime is unknown on this system.
func AckTime(*net.TCPConn) (took time.Duration, known bool) { return 0, false }
