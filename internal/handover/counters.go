package handover

import (
	"net/netip"
	"time"
)

// Counters are what a status shows. Arrays of two are indexed by cc.Direction.
type Counters struct {
	Split  int64            `json:"split,omitempty"`
	Passed map[string]int64 `json:"passed,omitempty"`
	Hosts  []Host           `json:"hosts,omitempty"`
	// Traffic has the present totals, and then those at the end of each recent
	// period, the latest first. Readings are that period's.
	Traffic     [][2]Traffic  `json:"traffic,omitempty"`
	Readings    [2]Reading    `json:"readings,omitzero"`
	Period      time.Duration `json:"period,omitempty"`
	SincePeriod time.Duration `json:"since_period,omitempty"`
}

// Host is the data of one address on the near side.
type Host struct {
	Address netip.Addr    `json:"address"`
	Bytes   [2]uint64     `json:"bytes"`
	Silence time.Duration `json:"silence,omitempty"`
}

// Traffic is governor.Traffic.
type Traffic struct {
	All      uint64 `json:"all,omitempty"`
	Governed uint64 `json:"governed,omitempty"`
	Shaped   uint64 `json:"shaped,omitempty"`
}

// Reading is governor.Reading.
type Reading struct {
	State    string        `json:"state,omitempty"`
	Busy     bool          `json:"busy,omitempty"`
	Rate     float64       `json:"rate,omitempty"`
	Target   time.Duration `json:"target,omitempty"`
	Queue    time.Duration `json:"queue,omitempty"`
	Measured bool          `json:"measured,omitempty"`
}
