package proxy

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"headgate/cc"
	"headgate/internal/governor"
	"headgate/internal/status"
)

const (
	// mostListed bounds the hosts and the flows of a status.
	mostListed = 20
	// A host is remembered for hostMemory after its last bytes.
	hostMemory, mostHosts = 10 * time.Minute, 1024
	bitsPerByte           = 8
)

// hostUsage is indexed by cc.Direction. bytes are those of the last period.
type hostUsage struct {
	bytes, total [2]uint64
	activeAt     time.Time
}

type hostUsages map[netip.Addr]hostUsage

// roll ends a period. A full table forgets its idle hosts at once, to make room.
func (h hostUsages) roll(flows []governor.FlowUsage, now time.Time) {
	isFull := len(h) >= mostHosts
	for address, u := range h {
		if now.Sub(u.activeAt) > hostMemory || isFull && u.bytes == [2]uint64{} {
			delete(h, address)
		} else {
			h[address] = hostUsage{total: u.total, activeAt: u.activeAt}
		}
	}
	for _, f := range flows {
		if u, known := h[f.Host]; f.Host.IsValid() && (known || len(h) < mostHosts) {
			for d, bytes := range f.Bytes {
				u.bytes[d], u.total[d], u.activeAt = u.bytes[d]+bytes, u.total[d]+bytes, now
			}
			h[f.Host] = u
		}
	}
}

func (h hostUsages) busiest(loads map[netip.Addr]Caps, elapsed time.Duration) []status.Host {
	hosts, perSecond := map[netip.Addr]status.Host{}, bitsPerByte/elapsed.Seconds()
	for address, u := range h {
		hosts[address] = status.Host{
			Address: address, Down: perSecond * float64(u.bytes[cc.Down]), Up: perSecond * float64(u.bytes[cc.Up]), DownBytes: u.total[cc.Down], UpBytes: u.total[cc.Up],
		}
	}
	for address, load := range loads {
		host := hosts[address]
		host.Address, host.Connections = address, load.Connections-load.Dials
		hosts[address] = host
	}
	list := slices.SortedFunc(maps.Values(hosts), func(a, b status.Host) int {
		return cmp.Or(cmp.Compare(b.Down+b.Up, a.Down+a.Up), cmp.Compare(b.DownBytes+b.UpBytes, a.DownBytes+a.UpBytes), a.Address.Compare(b.Address))
	})
	return append([]status.Host{}, list[:min(len(list), mostListed)]...)
}

// describeFlow asks conntrack for the port that the host has behind the NAT.
func (p *Proxy) describeFlow(l *link, f governor.FlowUsage, elapsed time.Duration) status.Flow {
	sent, leaving, outbound, _ := p.path.Trace(f.Local, f.Remote, f.Protocol)
	host, remote := sent.Initiator, leaving.Responder
	if outbound == l.hasSubscribers {
		host, remote = remote, host
	}
	down, up := cc.Down, cc.Up
	if l.hasSubscribers {
		down, up = up, down
	}
	perSecond := bitsPerByte / elapsed.Seconds()
	return status.Flow{
		Host: host, Remote: remote, Protocol: status.ProtocolName(f.Protocol),
		Down: perSecond * float64(f.Bytes[down]), Up: perSecond * float64(f.Bytes[up]), DownBytes: f.Total[down], UpBytes: f.Total[up],
		RTT: milliseconds(f.LeastRTT), Age: f.Age.Seconds(),
	}
}
