// Package nfq holds the SYNs that are steered into headgate's namespace, in a netfilter
// queue. The caller either passes each, or dials its responder and takes it.
//
// A SYN arrives in syn_linux.go. The steps that follow are in dial_linux.go and take_linux.go.
//
// Guarantees:
//   - A SYN that is not taken goes on as it came. So does each while no process reads
//     the queue, or the queue is full.
//   - The responder's application does not see an inbound connection before Take.
//   - A connection that ends at the gateway itself is never taken.
//   - An initiator whose answers miss this gateway is found out, and its SYNs pass.
//   - A taken connection is kept out of the gateway's flowtables.
package nfq
