// Package proxy runs the life of each TCP connection across its links: admit, dial,
// pair, govern, close.
//
// Guarantees:
//   - The responder is dialled before the initiator is answered. If that fails or
//     is slow, the SYN passes through and the initiator meets the real outcome.
//   - A SYN that cannot be split faithfully, or for which there is no room,
//     passes through.
//   - An idle connection has no timeout. Its ends' keepalives are passed on, and
//     it is reset if a peer or its address has gone.
//   - The keeper holds each connection from before its initiator is answered. So another
//     process can Run it on, after Yield, Stop or a crash at any instant.
package proxy
