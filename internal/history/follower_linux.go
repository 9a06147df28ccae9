package history

import (
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

// Follower turns each second's status into summaries, devices and history.
type Follower struct {
	*History
	// These belong to the goroutine of Add.
	devices     deviceNames
	summarizers map[string]*status.Summarizer

	mu sync.Mutex
	// latest has the links as Add last left them.
	latest map[string]status.Link
}

// Follow keeps its seconds in a History.
func Follow(h *History) *Follower {
	return &Follower{History: h, summarizers: map[string]*status.Summarizer{}}
}

// Add takes the daemon's status at the end of a second, and the files that name its hosts.
func (f *Follower) Add(s status.Snapshot, names []string) {
	latest, seconds := map[string]status.Link{}, []Second{}
	if !slices.Equal(f.devices.files, names) {
		f.devices = deviceNames{files: names} // it would remember the old ones' names
	}
	for _, link := range s.Links {
		if f.summarizers[link.Name] == nil {
			f.summarizers[link.Name] = &status.Summarizer{}
		}
		for i, host := range link.Hosts {
			_, link.Hosts[i].Name = f.devices.identify(host.Address)
		}
		link = f.summarizers[link.Name].Add(link, s.State, f.devices.identify)
		latest[link.Name], seconds = link, append(seconds, Second{link, status.DevicesOf(f.devices.identify, link)})
	}
	// Unlike Go's monotonic clock, this one runs while the machine sleeps.
	var uptime unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &uptime) // every kernel has it
	f.History.Add(Instant{time.Now(), time.Duration(uptime.Nano())}, s.State, seconds)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.latest = latest
}

// Describe adds what the last seconds and the history say of a link.
func (f *Follower) Describe(link *status.Link, query status.Query) {
	f.mu.Lock()
	last, isKnown := f.latest[link.Name]
	f.mu.Unlock()
	if !isKnown {
		last = status.Link{Summary: status.NoSummary, Devices: []status.Device{}}
	}
	link.Summary, link.Devices, link.Down.Full, link.Up.Full = last.Summary, last.Devices, last.Down.Full, last.Up.Full
	for i := range link.Hosts {
		for _, host := range last.Hosts {
			if host.Address == link.Hosts[i].Address {
				link.Hosts[i].Name = host.Name
			}
		}
	}
	if query.Since > 0 {
		link.Worst = f.Worst(link.Name, time.Now().Add(-query.Since))
		f.describeFound(link, query)
	}
}

// describeFound adds the history of the subscribers that a search has found, or else of its node.
func (f *Follower) describeFound(link *status.Link, query status.Query) {
	now := time.Now()
	usage := func(fingerprint uint64) []status.Usage {
		return f.Usage(link.Name, fingerprint, now.Add(-query.Since), now)
	}
	switch all := link.Subscribers; {
	case all != nil && query.Find != "":
		for i := range all.List[:min(len(all.List), status.MostHistories)] {
			all.List[i].History = usage(all.List[i].Fingerprint)
		}
	case link.HasReachedNode():
		all.Network.Nodes[0].History = usage(all.Network.Nodes[0].Fingerprint)
	}
}
