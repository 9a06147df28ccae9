package status

import (
	"net/netip"
	"time"
)

// Order is what subscribers are listed by, the highest first.
type Order string

// The orders. Each takes the worse, or for ByRate the sum, of the two directions.
const (
	ByDelay Order = "delay"
	ByRate  Order = "rate"
	ByLoss  Order = "loss"
)

// MostSubscribers bounds a Query's Top.
const MostSubscribers = 10_000

// Query chooses the subscribers that a Snapshot lists. The zero value lists none,
// and costs nothing for each one that is known.
type Query struct {
	// Find is an address, a prefix, or a part of a name, an ID or a prefix's text, in any letter case.
	Find string `json:"find"`
	Sort Order  `json:"sort"`
	Top  int    `json:"top"`
	// Node keeps to the site or sector of that name, and what lies beneath it.
	Node string `json:"node,omitempty"`
	// Since asks for the worst periods of that time, and for the history of what Find or Node names.
	Since time.Duration `json:"since,omitempty"`
	// NoFlows spares a netlink request for each flow.
	NoFlows bool `json:"-"`
	// Key asks only who the subscriber with that first prefix is.
	Key netip.Prefix `json:"-"`
	// WithIdle, like Since, also finds an unlisted address that has had no traffic lately.
	WithIdle bool `json:"-"`
	// AllNodes asks for the whole tree, and Samples for what the history takes.
	AllNodes, Samples bool `json:"-"`
}

// SubscriberDelays are the bounds of Subscribers.Within, in milliseconds.
var SubscriberDelays = [...]float64{5, 15, 50, 200}

// Subscribers sums up a link that has a modem for each of them. On such a link,
// down is always toward the subscribers.
type Subscribers struct {
	// Listed are in the list. Active ones have a controller, and Busy ones moved bytes
	// in the last second.
	Listed int `json:"listed"`
	Active int `json:"active"`
	Busy   int `json:"busy"`
	// Measured counts the busy ones whose delay is known, and Within those of them
	// that are within each of SubscriberDelays.
	Measured int                        `json:"measured"`
	Within   [len(SubscriberDelays)]int `json:"within_delay"`
	// Tick is the mean time between two rounds of control in the last second, or zero
	// with no load. ControlTime is what all rounds have taken since the start.
	Tick        float64 `json:"tick_ms"`
	ControlTime float64 `json:"control_seconds"`
	// Found counts those that the Query matched. List has the first of them, and is private.
	Found int          `json:"found"`
	List  []Subscriber `json:"list"`
	// Network is nil if there is none, or the Query lists nobody.
	Network *Network `json:"network,omitempty"`
	Samples []Sample `json:"-"`
}

// Subscriber is one modem.
type Subscriber struct {
	// Name, ID and Parent are empty unless the list gives them. They are outside text.
	Name     string         `json:"name"`
	ID       string         `json:"id"`
	Parent   string         `json:"parent"`
	Prefixes []netip.Prefix `json:"prefixes"`
	// Idle is the time since it last moved bytes, and nil if it has no controller.
	Idle        *float64      `json:"idle_seconds"`
	Connections int           `json:"connections"`
	Down        LineDirection `json:"down"`
	Up          LineDirection `json:"up"`
	// History is there for the first MostHistories, if the Query has Find and Since.
	History []Usage `json:"history,omitzero"`
	// Fingerprint finds it in the history.
	Fingerprint uint64 `json:"-"`
}

// LineDirection is one direction of a subscriber's line. Rates include packet headers.
type LineDirection struct {
	// Throughput is of the last second, governed or not.
	Throughput float64 `json:"throughput_bps"`
	// Rate is the estimate of the line, and Ceiling and Minimum are those that were set.
	Rate    *float64 `json:"estimated_rate_bps"`
	Ceiling *float64 `json:"ceiling_bps"`
	Minimum *float64 `json:"minimum_bps"`
	// Delay and Loss, a share from 0 to 1, cover about the last ten busy seconds,
	// however long ago. They are nil until they have been measured.
	Delay *float64 `json:"queue_delay_ms"`
	Loss  *float64 `json:"loss"`
}
