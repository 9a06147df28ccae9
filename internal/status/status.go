// Package status describes a running daemon. The JSON form of a Snapshot is
// what `headgate status --json` prints, and docs/status.md documents it.
package status

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"time"
)

// Schema rises when a field is removed or changes its meaning, not when one is added.
const Schema = 1

// State says in one word what becomes of new connections.
type State string

// The states.
const (
	Governing State = "governing"
	Paused    State = "paused"
	// Observing measures, and splits and shapes nothing.
	Observing State = "observing"
	// Passing is a fault that lets every new connection through. A warning names it.
	Passing State = "passing"
	// Waiting is for the link to appear, at the start.
	Waiting  State = "waiting"
	Stopping State = "stopping"
)

// Snapshot is the daemon at one moment. Rates and delays are of the last whole second.
type Snapshot struct {
	Schema  int       `json:"schema"`
	Version string    `json:"version"`
	PID     int       `json:"pid"`
	Time    time.Time `json:"time"`
	Uptime  float64   `json:"uptime_seconds"`
	// Config is the file of settings, if there is one.
	Config string `json:"config,omitempty"`
	State  State  `json:"state"`
	Paused bool   `json:"paused"`
	// Restricted says that hosts, flows and the details of warnings are left out.
	Restricted bool      `json:"restricted"`
	Links      []Link    `json:"links"`
	Warnings   []Warning `json:"warnings"`
}

// Link is an interface with one bottleneck beyond it, or with one for each subscriber.
type Link struct {
	Name       string `json:"name"`
	Controller string `json:"controller"`
	// UploadPath is shim, portable or kernel.
	UploadPath string    `json:"upload_path"`
	Down       Direction `json:"down"`
	Up         Direction `json:"up"`
	// GovernedShare is the part, from 0 to 1, of the last ten seconds' bytes that
	// was governed. It is nil if there were none.
	GovernedShare *float64    `json:"governed_share"`
	Connections   Connections `json:"connections"`
	// Passed counts connections since the start, by reason. The reasons are a fixed set.
	Passed map[string]int64 `json:"passed"`
	// Unparsed counts, on a bridge's port, the bytes that crossed untouched as pppoe, mpls, with
	// over two VLAN tags, or as any other protocol than IP.
	Unparsed map[string]uint64 `json:"unparsed_bytes,omitempty"`
	// Hosts and Flows are the busiest, in falling order.
	Hosts []Host `json:"hosts"`
	Flows []Flow `json:"flows"`
	// Summary and Devices cover the same last few seconds. The busiest device is first.
	Summary Summary  `json:"summary"`
	Devices []Device `json:"devices"`
	// Worst is there if the Query has Since.
	Worst *Worst `json:"worst,omitempty"`
	// Subscribers is nil on a link that is one bottleneck. Otherwise Hosts is empty.
	Subscribers *Subscribers `json:"subscribers,omitempty"`
}

// Direction is one way across a link. Its rates and bytes include packet headers.
type Direction struct {
	// State is the controller's own word for what it does, or else busy or idle.
	State string `json:"state"`
	// Rate is the latest estimate of what the link has for governed flows. It is nil
	// until the link has been full, and under controllers that make no estimate.
	Rate *float64 `json:"estimated_rate_bps"`
	// Throughput counts all traffic, governed or not. What is sent to the link counts even if the modem drops it.
	Throughput         float64 `json:"throughput_bps"`
	GovernedThroughput float64 `json:"governed_throughput_bps"`
	// TCPThroughput is that of the busiest flows that are TCP.
	TCPThroughput float64 `json:"-"`
	// Delay is the mean queueing delay, and nil while nothing measures it.
	Delay  *float64 `json:"queue_delay_ms"`
	Target *float64 `json:"target_delay_ms"`
	// Loss is the share of TCP segments that were retransmitted, and nil if there were none.
	Loss *float64 `json:"loss"`
	// Full is the Summary's.
	Full bool `json:"full"`
	// Shares is nil if the last ten seconds had no bytes.
	Shares *Shares `json:"shares"`
	// The bytes run from the start, and never fall. Governed ones are split or shaped.
	Bytes         uint64 `json:"bytes"`
	GovernedBytes uint64 `json:"governed_bytes"`
	ShapedBytes   uint64 `json:"shaped_bytes"`
}

// Shares are parts of the last ten seconds' bytes, which add up to 1.
type Shares struct {
	Split     float64 `json:"split"`
	Shaped    float64 `json:"shaped"`
	Untouched float64 `json:"untouched"`
}

// Connections counts the split ones.
type Connections struct {
	Open    int64 `json:"open"`
	Opening int64 `json:"opening"`
	// Limit is the cap on both together.
	Limit int64 `json:"limit"`
	// Split and Passed run from the start.
	Split    int64 `json:"split"`
	Passed   int64 `json:"passed"`
	Buffered int64 `json:"buffered_bytes"`
}

// Host is a machine on the near side. Its rates count all its packets, with their headers.
type Host struct {
	Address netip.Addr `json:"address"`
	// Name is its device's, or empty. It is outside text.
	Name        string  `json:"name"`
	Connections int64   `json:"connections"`
	Down        float64 `json:"down_bps"`
	Up          float64 `json:"up_bps"`
	// The bytes start again after ten minutes without any.
	DownBytes uint64 `json:"down_bytes"`
	UpBytes   uint64 `json:"up_bytes"`
}

// Flow has had a packet in the last second, whether it is split or not. It is private: only root and the daemon's user may see it.
type Flow struct {
	Host      netip.AddrPort `json:"host"`
	Remote    netip.AddrPort `json:"remote"`
	Protocol  string         `json:"protocol"`
	Down      float64        `json:"down_bps"`
	Up        float64        `json:"up_bps"`
	DownBytes uint64         `json:"down_bytes"`
	UpBytes   uint64         `json:"up_bytes"`
	// RTT is the least round trip across the link, or zero if none is known.
	RTT float64 `json:"rtt_ms"`
	Age float64 `json:"age_seconds"`
}

// ProtocolName is tcp, udp, or else the protocol's number.
func ProtocolName(number uint8) string {
	return cmp.Or(map[uint8]string{6: "tcp", 17: "udp"}[number], strconv.Itoa(int(number)))
}

// Warning is a fault that is present, or was a short while ago.
type Warning struct {
	// Code never changes. Message and Fix are fixed for each code.
	Code    string `json:"code"`
	Message string `json:"message"`
	Fix     string `json:"fix"`
	// Detail is the cause as the log gave it. It is private, as it may name addresses.
	Detail string    `json:"detail,omitempty"`
	Since  time.Time `json:"since"`
}

// Restrict leaves out who talks to whom.
func (s Snapshot) Restrict() Snapshot {
	s.Restricted, s.Links, s.Warnings = true, slices.Clone(s.Links), slices.Clone(s.Warnings)
	for i := range s.Links {
		s.Links[i].Hosts, s.Links[i].Flows = []Host{}, []Flow{}
		s.Links[i].Devices, s.Links[i].Summary, s.Links[i].Worst = []Device{}, s.Links[i].Summary.restrict(), s.Links[i].Worst.restrict()
		if summary := s.Links[i].Subscribers; summary != nil {
			public := *summary
			public.Found, public.List, public.Network, public.Samples = 0, []Subscriber{}, nil, nil
			s.Links[i].Subscribers = &public
		}
	}
	for i := range s.Warnings {
		s.Warnings[i].Detail = ""
	}
	return s
}
