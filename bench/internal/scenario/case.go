// Package scenario reads what the lab is to run: a link, loads and targets,
// from built-in or users' TOML files.
package scenario

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"headgate/bench/internal/link"
	"headgate/internal/units"
)

// Case is one experiment of a scenario, with every default filled in.
type Case struct {
	Scenario, Name     string // Name is empty in a scenario of one case
	Swept              []Setting
	Link               link.Config
	Loads              []Load
	Targets            []Target
	Duration           time.Duration
	Warmup             time.Duration // of a download that comes before the run
	Event              *Event
	NoServerTimestamps bool
	NoServerICMP       bool
	Gateway            Gateway
	SlowHop            *SlowHop
	DaemonStart        time.Duration // zero for a daemon that is ready before the run
	settle             time.Duration
}

// Gateway is how the gateway differs from the plainest.
type Gateway struct {
	Offloads  bool `toml:"offloads"` // GRO and GSO are on
	PPPoE     bool `toml:"pppoe"`
	Flowtable bool `toml:"flowtable"`
}

// SlowHop lies in the LAN, between one host and the gateway.
type SlowHop struct {
	Host int
	Link link.Config
}

// Event is a disturbance from which recovery is measured.
type Event struct{ Start, End time.Duration }

// Kind is a kind of load.
type Kind string

// The kinds of load.
const (
	Bulk  Kind = "bulk"  // TCP transfers without end
	Fetch Kind = "fetch" // TCP transfers of given sizes, at a steady pace
	Page  Kind = "page"  // like Fetch, but each of several connections takes all the sizes in turn
	UDP   Kind = "udp"   // a steady rate, whatever is lost
	QUIC  Kind = "quic"  // a transfer without end
	VPN   Kind = "vpn"   // like Bulk, inside WireGuard
)

// Load is some traffic between one host and one server.
type Load struct {
	Name         string
	Kind         Kind
	Direction    link.Direction
	Host, Server int     // counted from 0; see link.Config.Servers
	OnGateway    bool    // in place of a host
	Neighbour    bool    // it shares the modem, and never crosses the gateway
	Weight       float64 // its host's, or zero
	Start, Stop  time.Duration
	Flows        int
	Stagger      time.Duration // Bulk: between the starts of its flows
	Rate         float64       // UDP: bits per second, with headers
	Sizes        []int64       // Fetch: taken in turn
	Every        time.Duration // Fetch
	Reuse        bool          // Fetch: one connection serves them all
}

// StartOf is when a flow starts, counted from 0.
func (l Load) StartOf(flow int) time.Duration { return l.Start + time.Duration(flow)*l.Stagger }

// IsTCP includes TCP inside a tunnel.
func (l Load) IsTCP() bool { return l.Kind == Bulk || l.IsTimed() || l.Kind == VPN }

// IsTimed says that its transfers end.
func (l Load) IsTimed() bool { return l.Kind == Fetch || l.Kind == Page }

func (l Load) String() string {
	text := fmt.Sprintf("%d %s", l.Flows, l.Direction)
	switch l.Kind {
	case Fetch, Page:
		text = fmt.Sprintf("a %s %s every %s", l.Kind, l.Direction, units.FormatDuration(l.Every))
	case UDP:
		text = fmt.Sprintf("%s of UDP %s", units.FormatRate(l.Rate), l.Direction)
	case QUIC:
		text = fmt.Sprintf("QUIC %s", l.Direction)
	case VPN:
		text += " in a VPN"
	}
	if l.OnGateway {
		text += " on the gateway"
	}
	if l.Neighbour {
		text += " at a neighbour's"
	}
	if l.Weight > 0 {
		text += fmt.Sprint(" at weight ", l.Weight)
	}
	if l.Stagger > 0 {
		text += ", " + units.FormatDuration(l.Stagger) + " apart"
	}
	if l.Name != "" {
		text += " (" + l.Name + ")"
	}
	return text
}

// ID names the case as the command line does, and then its swept values.
func (c *Case) ID() string { return c.argument() + describe(c.Swept) }

func (c *Case) argument() string { return strings.TrimSuffix(c.Scenario+"/"+c.Name, "/") }

// Settle is the length of the start-up, which goodput and delay leave out.
func (c *Case) Settle() time.Duration {
	extra := time.Duration(0)
	for _, server := range c.Link.Servers {
		extra = max(extra, server.ExtraRTT)
	}
	return max(cmp.Or(c.settle, 2*time.Second), 10*(c.Link.RTT(0)+extra))
}

// Subjects maps what a figure can be about to the indexes of its loads: each load's name to
// that load, and each direction to the home's TCP loads, or with none to its QUIC. One that has both
// also gives all-down or all-up.
func (c *Case) Subjects() map[string][]int {
	subjects := map[string][]int{}
	for _, d := range link.Directions {
		var tcp, quic []int
		for i, load := range c.Loads {
			if load.Neighbour {
				continue
			}
			if load.Direction == d && load.IsTCP() {
				tcp = append(tcp, i)
			} else if load.Direction == d && load.Kind == QUIC {
				quic = append(quic, i)
			}
		}
		switch {
		case tcp != nil && quic != nil:
			subjects[d.String()], subjects["all-"+d.String()] = tcp, slices.Concat(tcp, quic)
		case tcp != nil || quic != nil:
			subjects[d.String()] = slices.Concat(tcp, quic)
		}
	}
	for i, load := range c.Loads {
		if load.Name != "" {
			subjects[load.Name] = []int{i}
		}
	}
	return subjects
}

// FirstTunnel is the index of a load, or −1.
func (c *Case) FirstTunnel() int {
	return slices.IndexFunc(c.Loads, func(l Load) bool { return l.Kind == VPN })
}

// QUICsBefore counts the earlier QUIC loads that have a load's server.
func (c *Case) QUICsBefore(index int) (count int) {
	for _, l := range c.Loads[:index] {
		if l.Kind == QUIC && l.Server == c.Loads[index].Server {
			count++
		}
	}
	return count
}

// NeedsKernel says that the case has something of which the simulator has no model.
func (c *Case) NeedsKernel() bool {
	return c.Gateway != Gateway{} || c.SlowHop != nil ||
		slices.ContainsFunc(c.Link.Servers, func(s link.Server) bool { return !slices.Contains([]string{"", "cubic", "bbr"}, s.CC) })
}

func (c *Case) has(kind Kind) bool {
	return slices.ContainsFunc(c.Loads, func(l Load) bool { return l.Kind == kind || kind == Fetch && l.IsTimed() })
}

// usualDuration is longer where packets are few or the link is erratic.
func (c *Case) usualDuration() time.Duration {
	slow := func(l Load) bool { return c.Link.LeastRate(l.Direction) < 1e6 }
	if c.Link.Traced() || slices.ContainsFunc(c.Loads, slow) {
		return time.Minute
	}
	return 20 * time.Second
}

// Summary describes the link and the loads in a line.
func (c *Case) Summary() string {
	buffer := units.FormatDuration(c.Link.Buffer.Time)
	if c.Link.Policer > 0 {
		buffer = "none (a policer)"
	} else if c.Link.Buffer.Packets > 0 {
		buffer = fmt.Sprintf("%d packets", c.Link.Buffer.Packets)
	}
	text := fmt.Sprintf("%s down, %s up, round trip %s, buffer %s", units.FormatRate(c.Link.Rate(link.Down, 0)),
		units.FormatRate(c.Link.Rate(link.Up, 0)), units.FormatDuration(c.Link.RTT(0)), buffer)
	if c.Link.Traced() || len(c.Link.Phases) > 1 {
		text += ", varying"
	}
	if len(c.Loads) == 0 {
		return text
	}
	loads := make([]string, len(c.Loads))
	for i, load := range c.Loads {
		loads[i] = load.String()
	}
	return text + "; " + strings.Join(loads, " + ")
}
