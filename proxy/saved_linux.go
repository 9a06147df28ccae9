package proxy

import (
	"net/netip"
	"time"

	"headgate/internal/governor"
)

// What a daemon has learned goes to the next through its keeper. None of it is needed to carry
// a connection on. It is JSON, with times in nanoseconds, under the promise of keeper.Format.

// savedState is saved every few seconds. Only a daemon that stops in order adds the rest to the links' estimates and Paused.
type savedState struct {
	Links  []savedLink `json:"links,omitempty"`
	Paused bool        `json:"paused,omitempty"`
	// Record is the file of --record.
	Record string `json:"record,omitempty"`
	// Governed has the connections that were, by their IDs.
	Governed map[uint64]*governor.SavedConn `json:"governed,omitempty"`
}

// savedLink is what is known of one.
type savedLink struct {
	Name     string          `json:"name"`
	Governor *governor.Saved `json:"governor,omitempty"`
	Counters savedCounters   `json:"counters,omitzero"`
}

// savedCounters are what a status shows. Arrays of two are indexed by cc.Direction.
type savedCounters struct {
	Split  int64            `json:"split,omitempty"`
	Passed map[string]int64 `json:"passed,omitempty"`
	Hosts  []savedHost      `json:"hosts,omitempty"`
	// Traffic has the present totals, and then those at the end of each recent
	// period, the latest first. Readings are that period's.
	Traffic     [][2]governor.Traffic `json:"traffic,omitempty"`
	Readings    [2]governor.Reading   `json:"readings,omitzero"`
	Period      time.Duration         `json:"period,omitempty"`
	SincePeriod time.Duration         `json:"since_period,omitempty"`
}

// savedHost is the data of one address on the near side.
type savedHost struct {
	Address netip.Addr    `json:"address"`
	Bytes   [2]uint64     `json:"bytes"`
	Silence time.Duration `json:"silence,omitempty"`
}
