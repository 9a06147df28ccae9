package gauge

import (
	"fmt"
	"os"
	"strings"
	"time"
)

// Cores is how the whole machine has spent its time, in the kernel's ticks.
type Cores struct {
	idle, stolen, total int64
	count               int
	at                  time.Time
}

// userTick is the unit of /proc/stat on every architecture that Go has.
const userTick = 10 * time.Millisecond

// ReadCores is zero where /proc does not tell.
func ReadCores() (c Cores) {
	text, _ := os.ReadFile("/proc/stat")
	var user, nice, system, idle, disk, hard, soft, stolen int64
	if _, err := fmt.Sscanf(string(text), "cpu %d %d %d %d %d %d %d %d", &user, &nice, &system, &idle, &disk, &hard, &soft, &stolen); err != nil {
		return c
	}
	return Cores{
		idle: idle + disk, stolen: stolen, total: user + nice + system + idle + disk + hard + soft + stolen,
		count: strings.Count(string(text), "\ncpu"), at: time.Now(),
	}
}

// IdleSince is a share from 0 to 1. It is 1 if no tick was counted.
func (c Cores) IdleSince(earlier Cores) float64 {
	if c.total <= earlier.total {
		return 1
	}
	return float64(c.idle-earlier.idle) / float64(c.total-earlier.total)
}

// BusySince counts cores. It takes away the idle time, which the kernel clocks, as it only samples the rest.
func (c Cores) BusySince(earlier Cores) float64 {
	unused := time.Duration(c.idle+c.stolen-earlier.idle-earlier.stolen) * userTick
	return max(float64(c.count)-unused.Seconds()/c.at.Sub(earlier.at).Seconds(), 0)
}
