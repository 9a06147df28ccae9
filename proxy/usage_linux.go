package proxy

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"headgate/cc"
	"headgate/internal/sock"
	"headgate/internal/status"
)

// Who uses the link is counted from the polls that the watcher takes anyway, so
// it costs the data path and idle connections nothing.
const (
	// mostListed bounds the hosts and the flows of a status.
	mostListed = 20
	// A host is remembered for hostMemory after its last bytes.
	hostMemory, mostHosts = 10 * time.Minute, 1024
	// A flow's rates are too old after two missed polls.
	staleRates = 2500 * time.Millisecond
	// mostYoung bounds the sockets that a status asks, for having had no poll yet.
	mostYoung = 256
)

// flowUsage is one connection's data, by cc.Direction.
type flowUsage struct {
	// link is the index of the peer beyond the link.
	link     int
	openedAt time.Time
	bytes    [2]uint64
	// rates are in bytes per second.
	rates [2]float32
}

// advance takes the totals of a poll, and returns what is new in them.
func (u *flowUsage) advance(totals [2]uint64, elapsed time.Duration) (fresh [2]uint64) {
	for d, total := range totals {
		fresh[d] = max(total, u.bytes[d]) - u.bytes[d]
		u.bytes[d] += fresh[d]
		u.rates[d] = float32(float64(fresh[d]) / max(elapsed, time.Millisecond).Seconds())
	}
	return fresh
}

// dataOf leaves out the SYN, which the kernel counts as a byte if we sent it.
func (u *flowUsage) dataOf(info sock.Info) [2]uint64 {
	if u.link == 0 {
		info.Acked = max(info.Acked, 1) - 1
	}
	return [2]uint64{cc.Up: info.Acked, cc.Down: info.Received}
}

// countUsage leaves subscribers to their lines, which count them.
func (c *connection) countUsage(bytes [2]uint64, closing bool, now time.Time) {
	if !c.link.hasSubscribers {
		c.link.usage.add(c.host, bytes, closing, now)
	}
}

type hostUsage struct {
	bytes [2]uint64
	// closing counts the last bytes of connections that have closed, which no poll
	// saw. closed is the rate of those in the period before.
	closing  [2]uint64
	closed   [2]float64
	activeAt time.Time
}

type hostUsages struct {
	mu    sync.Mutex
	hosts map[netip.Addr]*hostUsage
}

func (h *hostUsages) add(host netip.Addr, bytes [2]uint64, closing bool, now time.Time) {
	if bytes == [2]uint64{} {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	u := h.hosts[host]
	if u == nil {
		if len(h.hosts) >= mostHosts {
			return
		}
		if u = new(hostUsage); h.hosts == nil {
			h.hosts = map[netip.Addr]*hostUsage{}
		}
		h.hosts[host] = u
	}
	u.activeAt = now
	for d := range bytes {
		if u.bytes[d] += bytes[d]; closing {
			u.closing[d] += bytes[d]
		}
	}
}

// roll ends a period. A full table forgets sooner, to make room.
func (h *hostUsages) roll(now time.Time, elapsed time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	memory := hostMemory
	if len(h.hosts) >= mostHosts {
		memory = staleRates
	}
	maps.DeleteFunc(h.hosts, func(_ netip.Addr, u *hostUsage) bool {
		for d := range u.closing {
			u.closed[d], u.closing[d] = float64(u.closing[d])/elapsed.Seconds(), 0
		}
		return now.Sub(u.activeAt) > memory
	})
}

const bitsPerByte = 8

func (h *hostUsages) list() map[netip.Addr]status.Host {
	h.mu.Lock()
	defer h.mu.Unlock()
	hosts := make(map[netip.Addr]status.Host, len(h.hosts))
	for address, u := range h.hosts {
		hosts[address] = status.Host{
			Address: address, DownBytes: u.bytes[cc.Down], UpBytes: u.bytes[cc.Up],
			Down: bitsPerByte * u.closed[cc.Down], Up: bitsPerByte * u.closed[cc.Up],
		}
	}
	return hosts
}

// busiest lists a link's hosts, and its connections that are not at rest.
func (w *watcher) busiest(l *link, loads map[netip.Addr]Caps) ([]status.Host, []status.Flow) {
	hosts, flows, young := l.usage.list(), []status.Flow{}, 0
	for _, c := range w.awake() {
		if c.link != l {
			continue
		}
		flow, unseen, open := c.describe(time.Now(), &young)
		if !open {
			continue
		}
		if flows = append(flows, flow); len(flows) == 2*mostListed {
			flows = firstOf(flows, busierFlow)
		}
		if l.hasSubscribers {
			continue
		}
		host := hosts[c.host]
		host.Address, host.Down, host.Up = c.host, host.Down+flow.Down, host.Up+flow.Up
		host.DownBytes, host.UpBytes = host.DownBytes+unseen[cc.Down], host.UpBytes+unseen[cc.Up]
		hosts[c.host] = host
	}
	for address, load := range loads {
		host := hosts[address]
		host.Address, host.Connections = address, load.Connections-load.Dials
		hosts[address] = host
	}
	return firstOf(slices.AppendSeq([]status.Host{}, maps.Values(hosts)), busierHost), firstOf(flows, busierFlow)
}

func (w *watcher) awake() []*connection {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Collect(maps.Keys(w.open))
}

// describe also returns the bytes that no poll has counted yet.
func (c *connection) describe(now time.Time, young *int) (_ status.Flow, unseen [2]uint64, open bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return status.Flow{}, unseen, false
	}
	usage, link := c.usage, c.peers[c.usage.link]
	switch {
	case !c.polled && *young < mostYoung:
		*young++
		if info, err := sock.ReadInfo(link.fd); err == nil {
			unseen = usage.advance(usage.dataOf(info), max(now.Sub(c.polledAt), sweepPeriod))
		}
	case now.Sub(c.polledAt) > staleRates:
		usage.rates = [2]float32{}
	}
	initiator, responder := c.split.Peers()
	ends := [2]netip.AddrPort{responder, initiator}
	host, down, up := 1-usage.link, cc.Down, cc.Up
	if c.link.hasSubscribers {
		host, down, up = usage.link, cc.Up, cc.Down
	}
	return status.Flow{
		Host: ends[host], Remote: ends[1-host],
		Down: bitsPerByte * float64(usage.rates[down]), Up: bitsPerByte * float64(usage.rates[up]),
		DownBytes: usage.bytes[down], UpBytes: usage.bytes[up],
		RTT: milliseconds(link.info.LeastRTT), Age: now.Sub(usage.openedAt).Seconds(),
	}, unseen, true
}

func firstOf[T status.Host | status.Flow](list []T, order func(a, b T) int) []T {
	slices.SortFunc(list, order)
	return list[:min(len(list), mostListed)]
}

func busierHost(a, b status.Host) int {
	return cmp.Or(cmp.Compare(b.Down+b.Up, a.Down+a.Up), cmp.Compare(b.DownBytes+b.UpBytes, a.DownBytes+a.UpBytes), a.Address.Compare(b.Address))
}

func busierFlow(a, b status.Flow) int {
	return cmp.Or(cmp.Compare(b.Down+b.Up, a.Down+a.Up), cmp.Compare(b.DownBytes+b.UpBytes, a.DownBytes+a.UpBytes), a.Host.Compare(b.Host))
}
