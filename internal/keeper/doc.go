// Package keeper is the second process that lets connections outlive their daemon. It
// holds a copy of each descriptor, with a note, and touches none. It also accepts from the
// daemon's listener, so that no socket is ever in the daemon's hands alone.
//
// A crash, a restart and a takeover all end the same way:
//
//	successor                 keeper                  daemon, if there is one
//	               ◀── the set-up's records, greeting
//	  prepares, and starts a keeper of its own
//	take           ──▶                    yield ──▶
//	                                                    stops all work, or is killed
//	               ◀── the other records, all
//	  gives them to its own keeper, which sends
//	dismiss        ──▶                 replaced ──▶
//
// Guarantees:
//   - Two daemons never work on the same sockets, and one keeper is always in charge.
//   - After a crash the keeper starts a fallback daemon with the same arguments, unless a service
//     manager will start a daemon. Any daemon that is started may replace a fallback daemon.
//   - If no daemon comes within four seconds, or they keep failing, the keeper resets the
//     connections and ends.
//   - A keeper that ends or freezes is replaced by its daemon.
package keeper
