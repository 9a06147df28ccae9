package sock

import (
	"math"

	"golang.org/x/sys/unix"
)

// TCP is a socket's descriptor, for a caller that also takes models of one.
type TCP int

// Info is ReadInfo.
func (s TCP) Info() (Info, error) { return ReadInfo(int(s)) }

// Unacknowledged is the function of that name.
func (s TCP) Unacknowledged() int { return Unacknowledged(int(s)) }

// Unread is the function of that name.
func (s TCP) Unread() int { return Unread(int(s)) }

// SetController is the function of that name.
func (s TCP) SetController(name string) error { return SetController(int(s), name) }

// ClampWindow is the function of that name.
func (s TCP) ClampWindow(window int) error { return ClampWindow(int(s), window) }

// AckNow sends an acknowledgement that the kernel was delaying.
func (s TCP) AckNow() { _ = Set(int(s), unix.SOL_TCP, unix.TCP_QUICKACK, 1) }

// SetPace has the kernel space the segments, at so many bytes a second. Zero lifts the limit.
func (s TCP) SetPace(pace float64) error {
	rate := -1
	if pace > 0 && pace < math.MaxInt32 {
		rate = int(pace)
	}
	return Set(int(s), unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, rate)
}
