// Package wire puts a network namespace between each link and the wire beyond it,
// and steers the packets of chosen connections through that.
//
// Guarantees:
//   - The gateway gets two veths for each link, one for the shaper, and a program on each
//     of a link's tc hooks. Its firewall, routes and sysctls stay as they are.
//   - What is neither claimed nor diverted crosses the link untouched, except that a SYN visits the
//     namespace while the lease lasts. Its repeat never does.
//   - A diverted stream keeps its order and its labels, and visits the shaper only under a lease.
//   - A claimed connection is steered until it is released, whatever the lease says.
//   - Once no process holds the namespace, nothing is steered, and the ends of claimed
//     connections are answered with resets.
package wire

//go:generate go run github.com/cilium/ebpf/cmd/bpf2go -tags linux -target bpfel,bpfeb steer bpf/steer.c -- -O2 -Wall -Werror -Ibpf -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
