package wire

import (
	"fmt"
	"math/bits"
)

// Marks are two bits of the packet mark. Together they tag what headgate puts back at
// a link's ingress, until its own program there clears them.
type Marks uint32

// DefaultMarks are clear of mwan3 (0x3f00), pbr (0xff0000) and sqm (0xff).
const DefaultMarks Marks = 0x60000000

// Check says why the marks cannot be used.
func (m Marks) Check() error {
	if n := bits.OnesCount32(uint32(m)); n != 2 {
		return fmt.Errorf("the mask %#x has %d bits set: give one with exactly two, such as %#x", uint32(m), n, uint32(DefaultMarks))
	}
	return nil
}
