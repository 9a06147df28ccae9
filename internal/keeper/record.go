package keeper

import (
	"encoding/json"
	"net/netip"
	"strings"
	"time"
)

// Format is the version of the conversation, the records and the steering's maps. It is a
// promise between releases, in both directions: a reader ignores what it does not know, and
// a missing field is zero. Any other change needs a new Format.
const Format = 2

// SupervisedVariable in the environment says that something other than systemd restarts
// the daemon. It then gets no fallback daemon, which would escape that.
const SupervisedVariable = "HEADGATE_SUPERVISED"

// The beginnings of records' names.
const (
	// Setup is for those that a successor needs in order to prepare.
	Setup = "setup/"
	// acceptedPrefix is for the sockets from Listener. Their note is an Ends.
	acceptedPrefix = "accepted/"
)

// Listener names the record of the TCP socket from which the keeper accepts.
const Listener = Setup + "listener"

// The keeper's own records: where successors find it, and what a panic of the daemon printed.
const socketRecord, panicRecord = Setup + "socket", "panic"

// Record is a note and some descriptors, of which there are at most 253.
type Record struct {
	Name  string          `json:"name"`
	Note  json.RawMessage `json:"note,omitempty"`
	Files []int           `json:"-"`
}

// Records are found by their names.
type Records map[string]Record

func (all Records) choose(setup bool) (chosen []Record) {
	for name, r := range all {
		if strings.HasPrefix(name, Setup) == setup {
			chosen = append(chosen, r)
		}
	}
	return chosen
}

// Ends are those of an accepted socket, which forgets them if it is reset.
type Ends struct {
	Own  netip.AddrPort `json:"own"`
	Peer netip.AddrPort `json:"peer"`
}

// State is that of a keeper's daemon.
type State string

// The states.
const (
	Running State = "running"
	// Fallback was started by a keeper.
	Fallback State = "stand-in"
	Stopping State = "stopping"
	// Stopped has left its connections for a restart.
	Stopped State = "stopped"
	Crashed State = "crashed"
)

// Daemon describes one to its keeper, and to its successor.
type Daemon struct {
	PID   int   `json:"pid"`
	State State `json:"standing"`
	// Args start a fallback daemon. They are nil under a service manager.
	Args []string `json:"args,omitempty"`
	// Watchdog is the longest silence that the service manager allows.
	Watchdog time.Duration `json:"watchdog,omitempty"`
	// ShortLives counts the daemons in a row that ended within a second, and Panics those
	// that panicked within a minute.
	ShortLives int `json:"short_lives,omitempty"`
	Panics     int `json:"panics,omitempty"`
}
