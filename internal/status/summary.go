package status

import (
	"cmp"
	"net/netip"
	"slices"
)

// Level says how well a link does.
type Level string

// The levels. Only Good deserves a tick.
const (
	Good Level = "good"
	// Warn is for a delay of HighDelay, and Bad for one of BadDelay.
	Warn Level = "warn"
	Bad  Level = "bad"
	Idle Level = "idle"
	// Unknown is for a busy link whose delay nothing shows.
	Unknown Level = "unknown"
)

const (
	// HighDelay makes a game suffer. It is in milliseconds, for both directions together.
	HighDelay = 30
	// BadDelay makes a call suffer too.
	BadDelay = 100
	// A queue of fullDelay shows that its direction is full, and so does fullShare of a known rate.
	fullDelay, fullShare = 15, 0.85
	// An estimate of up to probeFactor times the capacity is a controller that probes, not a faster link.
	probeFactor = 1.5
	// Traffic under blameShare of a direction's capacity cannot have filled it.
	blameShare = 0.1
	// Under idleRate a link is idle, and under lightRate it need not show a delay. They are in bit/s.
	idleRate, lightRate = 20e3, 250e3
	// A Summary covers summarySeconds. A high delay stays in the headline for holdSeconds,
	// and any other news waits for settleSeconds.
	summarySeconds, holdSeconds, settleSeconds = 3, 5, 2
)

// Summary says whether a link is full, how much delay it adds, and who is using it. All its
// figures are means over the same Seconds.
type Summary struct {
	Level Level `json:"level"`
	// Headline is one of a few fixed sentences. Detail has the figures, and may name a device.
	Headline string `json:"headline"`
	Detail   string `json:"detail"`
	Seconds  int    `json:"seconds"`
	// Delay is that of both directions together. It and GovernedShare are nil if unknown.
	Delay         *float64 `json:"queue_delay_ms"`
	GovernedShare *float64 `json:"governed_share"`
	Down          Load     `json:"down"`
	Up            Load     `json:"up"`
	// Device is the one that loads the link most, if any stands out.
	Device string `json:"device"`

	// public is Detail without the device.
	public string
}

// Load is one direction of a Summary.
type Load struct {
	Throughput float64 `json:"throughput_bps"`
	// Capacity is what the direction carried when it was last full, or nil. It is never below Throughput.
	Capacity *float64 `json:"capacity_bps"`
	Delay    *float64 `json:"queue_delay_ms"`
	Full     bool     `json:"full"`

	// mayOverflow says that Throughput may be more than the link carried.
	mayOverflow bool
}

// CouldFill says whether so much traffic can be the cause of a queue.
func (l Load) CouldFill(throughput float64) bool {
	return l.Capacity == nil || throughput >= blameShare**l.Capacity
}

func (s Summary) restrict() Summary {
	s.Detail, s.Device = s.public, ""
	return s
}

// Device is one machine, with all its addresses.
type Device struct {
	// Name is outside text. It is the first address if no name is known.
	Name      string       `json:"name"`
	Addresses []netip.Addr `json:"addresses"`
	Down      float64      `json:"down_bps"`
	Up        float64      `json:"up_bps"`
}

// Identify gives the addresses of one device the same key. The name may be empty.
type Identify func(netip.Addr) (key, name string)

// DevicesOf joins the hosts that had traffic in some seconds, and takes their mean rates.
func DevicesOf(identify Identify, seconds ...Link) []Device {
	devices, places := []Device{}, map[string]int{}
	for _, second := range seconds {
		for _, host := range second.Hosts {
			if host.Down+host.Up == 0 {
				continue
			}
			key, name := identify(host.Address)
			if _, known := places[key]; !known {
				places[key], devices = len(devices), append(devices, Device{Name: name})
			}
			d := &devices[places[key]]
			if d.Down, d.Up = d.Down+host.Down/float64(len(seconds)), d.Up+host.Up/float64(len(seconds)); !slices.Contains(d.Addresses, host.Address) {
				d.Addresses = append(d.Addresses, host.Address)
			}
		}
	}
	for i := range devices {
		slices.SortFunc(devices[i].Addresses, netip.Addr.Compare)
		devices[i].Name = cmp.Or(devices[i].Name, devices[i].Addresses[0].String())
	}
	slices.SortStableFunc(devices, func(a, b Device) int { return cmp.Compare(b.Down+b.Up, a.Down+a.Up) })
	return devices
}

// Summarizer follows one link. The zero value has seen nothing.
type Summarizer struct {
	// seconds are the latest holdSeconds, the oldest first.
	seconds []Link
	// capacity is down and up, or zero.
	capacity [2]float64
	// provedAgo counts the seconds since a queue or the estimate showed a direction to be full.
	provedAgo [2]int
	// next has been the verdict for nextFor seconds, and shown is the one in the headline.
	shown, next verdict
	nextFor     int
}

func (l *Link) both() [2]*Direction { return [2]*Direction{&l.Down, &l.Up} }

// TotalDelay is that of both directions, or nil if neither is known.
func (l *Link) TotalDelay() *float64 { return sum(l.Down.Delay, l.Up.Delay) }

func sum(a, b *float64) *float64 {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	return new(*a + *b)
}

// Add takes the link after each second, and returns it with its Summary and Devices.
func (s *Summarizer) Add(link Link, state State, identify Identify) Link {
	for i, d := range link.both() {
		d.Full = link.Subscribers == nil && s.isFull(d, i, state)
	}
	s.seconds = append(s.seconds[max(len(s.seconds)+1-holdSeconds, 0):], link)
	recent := s.seconds[max(len(s.seconds)-summarySeconds, 0):]
	summary := Summary{Seconds: len(recent), Down: s.loadOf(recent, 0), Up: s.loadOf(recent, 1)}
	summary.Delay = sum(summary.Down.Delay, summary.Up.Delay)
	if all := summary.Down.Throughput + summary.Up.Throughput; all > 0 {
		summary.GovernedShare = new(0.0)
		for _, second := range recent {
			*summary.GovernedShare += (second.Down.GovernedThroughput + second.Up.GovernedThroughput) / float64(len(recent)) / all
		}
	}
	link.Devices, link.Down.Full, link.Up.Full = DevicesOf(identify, recent...), summary.Down.Full, summary.Up.Full
	s.judge(&summary, &link)
	s.word(&summary, &link, state, identify)
	link.Summary = summary
	return link
}

// mayOverflow says whether the modem may have dropped much of a second's upload, which is counted before
// it gets there. TCP and what is held to the estimate slow down for a full buffer. Other traffic may not.
func (d *Direction) mayOverflow(i int) bool {
	const up = 1
	held := min(d.GovernedThroughput, *cmp.Or(d.Rate, new(0.0)))
	return i == up && d.Delay != nil && *d.Delay >= fullDelay && max(held, d.TCPThroughput) < fullShare*d.Throughput
}

func (s *Summarizer) isFull(d *Direction, i int, state State) bool {
	if s.provedAgo[i]++; d.Throughput*fullShare > s.capacity[i] && !d.mayOverflow(i) {
		s.capacity[i] = 0 // the link has become faster
	}
	hasEstimate := d.Rate != nil && state == Governing
	switch {
	case d.Throughput < max(blameShare*s.capacity[i], idleRate):
		return false
	case d.Delay != nil && *d.Delay >= fullDelay, hasEstimate && d.GovernedThroughput >= fullShare**d.Rate:
		s.provedAgo[i] = 0
		return true
	case hasEstimate && *d.Rate > probeFactor*s.capacity[i]:
		return false
	}
	return s.capacity[i] > 0 && d.Throughput >= fullShare*s.capacity[i]
}

func (s *Summarizer) loadOf(recent []Link, i int) (load Load) {
	var delays, measured, full, most float64
	for _, second := range recent {
		d := second.both()[i]
		if load.Throughput += d.Throughput / float64(len(recent)); d.Delay != nil {
			delays, measured = delays+*d.Delay, measured+1
		}
		most, load.mayOverflow = max(most, d.Throughput), load.mayOverflow || d.mayOverflow(i)
		if d.Full {
			full++
		}
	}
	if measured > 0 {
		load.Delay = new(delays / measured)
	}
	// Without proof, a load that slowly falls would take the capacity down with it.
	if load.Full = 2*full > float64(len(recent)); load.Full && s.provedAgo[i] < len(recent) && !load.mayOverflow {
		s.capacity[i] = most
	}
	if s.capacity[i] > 0 && (!load.mayOverflow || fullShare*load.Throughput <= s.capacity[i]) {
		load.Capacity = new(max(s.capacity[i], load.Throughput))
	}
	return load
}
