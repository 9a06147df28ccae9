// Package splice moves bytes between pairs of TCP sockets, without copying them
// through the process.
//
// A few event loops serve all pairs. An idle pair owns its two descriptors and
// nothing else: no goroutine, pipe, buffer or timer. Only while stalled receivers
// hold all the pipes are bytes copied.
//
// Guarantees:
//   - A half-close is passed on as a half-close, after the bytes before it, and
//     the other direction goes on for as long as its ends want.
//   - A reset is passed on as a reset, after the bytes before it, unless their
//     receiver takes none of them for a minute, or for two seconds if it has
//     stopped reading in order to write.
//   - A pair that ends cleanly is done once its last bytes are acknowledged.
//   - Urgent data stays urgent.
//   - Unless both directions ended cleanly, both sockets are closed with a reset,
//     also when their last holder dies. A cut transfer never looks complete.
//   - Another process can resume a pair, with no byte lost or repeated, after this
//     one was suspended or was killed at any instant. It needs duplicates of the two
//     sockets and of [Pipes.Files].
//   - For a receiver that has stalled, a direction holds the source socket's
//     receive buffer, and up to three portions: each is what the direction carried
//     in a millisecond, or 16 kB if that is more.
//
// Nothing is saved for a resumption but the journal, which names the stream that last
// borrowed each pipe. Every byte is in the source socket, in that pipe or in the
// destination socket, and the kernel counts all three. A copy writes its bytes before
// it consumes them, so they may be in both sockets: the counts show how many. If they
// show a hole instead, the pair is reset before it.
package splice
