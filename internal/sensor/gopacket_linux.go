package sensor

import (
	"os"
	"slices"
	"strings"
	"unsafe"

	"github.com/google/gopacket/layers"
	"golang.org/x/sys/unix"
)

// At start-up gopacket writes "unknown" into an entry for each of the 65,536 types
// of PPP and of Ethernet, which takes a third of the idle daemon's memory. Pages of
// nothing but such entries go back to the kernel, and then read as zero.
func init() {
	isKnown := func(entry layers.EnumMetadata) bool { return !strings.HasPrefix(entry.Name, "Unknown") }
	for _, table := range [][]layers.EnumMetadata{layers.PPPTypeMetadata[:], layers.EthernetTypeMetadata[:]} {
		for known := slices.IndexFunc(table, isKnown); known >= 0; known = slices.IndexFunc(table, isKnown) {
			releasePages(table[:known])
			table = table[known+1:]
		}
		releasePages(table)
	}
}

func releasePages(entries []layers.EnumMetadata) {
	start, page := unsafe.Pointer(unsafe.SliceData(entries)), uintptr(os.Getpagesize())
	if size := uintptr(len(entries)) * unsafe.Sizeof(entries[0]); size >= 2*page {
		clear(entries)
		pages := unsafe.Slice((*byte)(start), size)[-uintptr(start)%page:]
		_ = unix.Madvise(pages[:uintptr(len(pages))/page*page], unix.MADV_DONTNEED) // it only saves memory
	}
}
