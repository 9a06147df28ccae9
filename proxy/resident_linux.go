package proxy

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// ReleaseStartupPages unmaps the program's code and constants. What the process uses comes
// back from the page cache. The rest, which only start-up has touched, is then the
// first that the kernel reclaims.
func ReleaseStartupPages() {
	program, err := os.Readlink("/proc/self/exe")
	if err != nil {
		return
	}
	maps, _ := os.ReadFile("/proc/self/smaps")
	var from, to uintptr
	for line := range strings.Lines(string(maps)) {
		var access string
		if strings.HasSuffix(line, " "+program+"\n") {
			if _, err := fmt.Sscanf(line, "%x-%x %s", &from, &to, &access); err != nil || strings.Contains(access, "w") {
				to = from
			}
		} else if rest, found := strings.CutPrefix(line, "Anonymous:"); found {
			// Pages that were written, as by relocation, have no other copy.
			if to > from && strings.TrimSpace(rest) == "0 kB" {
				_, _, _ = unix.Syscall(unix.SYS_MADVISE, from, to-from, unix.MADV_DONTNEED)
			}
			to = from
		}
	}
}
