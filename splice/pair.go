package splice

import "time"

// Gate meters one direction of a pair. Its methods are called from one goroutine
// and must not block.
type Gate interface {
	// Allow says how many bytes may be written now. If none, it says how long to
	// wait before asking again.
	Allow() (bytes int, wait time.Duration)
	// Wrote follows each Allow that allowed some, with the bytes that were written.
	// If there are none, either the destination was full or the source had run dry.
	Wrote(bytes int, full bool)
	// Gather is how long the bytes of a steady stream may wait in the source, so
	// that fewer reads move them. Zero has each read as it comes.
	Gather() time.Duration
}

// End is one socket of a pair.
type End struct {
	// FD is a connected, non-blocking TCP socket. Nothing but a relay may ever read
	// or write it, as Resume goes by the kernel's counts.
	FD int
	// Gate meters what is written to FD. Nil sets no limit.
	Gate Gate
	// Dialled says that we sent the SYN, which the kernel counts as a byte.
	Dialled bool
}

// Result says how a pair ended.
type Result struct {
	// Written counts the bytes written to each End, by all processes.
	Written [2]int64
	// Err is nil if both directions ended with a half-close.
	Err error
}
