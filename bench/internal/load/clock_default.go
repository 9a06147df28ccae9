//go:build !windows

package load

import (
	"time"
)

var origin = time.Now()

// Now reads a clock that never steps.
func Now() time.Duration { return time.Since(origin) }
