package proxy

import (
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"headgate/splice"
)

const (
	// A connection has two sockets. The relay's pipes get one descriptor in
	// pipeParts, and there is one for each memoryPerPipe.
	descriptorsPerConnection = 2
	descriptorsReserved      = 128
	pipeParts                = 64
	leastPipes, mostPipes    = 8, splice.MostPipes
	memoryPerPipe            = 4 << 20
	// Connections may take a quarter of the machine's memory while idle, and dials
	// a sixteenth.
	memoryPerConnection = 4 * 8 << 10
	memoryPerDial       = 16 * 16 << 10
	// Beyond a sixteenth of memory, unless tcp_mem says otherwise, the kernel slows
	// every TCP socket. It charges about twice the bytes that one holds.
	pressureParts, chargePerByte = 16, 2
	// mostDials is well within what the packet path can hold.
	mostDials = 1024
	// hostShare is how many times the unused part of a cap one host may hold. Alone
	// it gets sixteen parts in seventeen, and the rest is left for a newcomer.
	hostShare = 16
	// Dials for hosts on the internet get one part in unsolicitedParts. Most are scans, which would take all.
	unsolicitedParts = 4
)

// Caps bound what split connections take. Above one, new connections pass
// through. A zero is derived from the machine's memory.
type Caps struct {
	// Connections counts the open ones and those being opened. The descriptor
	// limit bounds it too.
	Connections int64
	// Dials counts those being opened.
	Dials int64
	// Buffered counts the bytes that wait in sockets and pipes.
	Buffered int64
}

func (c Caps) onThisMachine() (_ Caps, pipes int, _ error) {
	var descriptors unix.Rlimit
	var system unix.Sysinfo_t
	if err := cmp.Or(unix.Getrlimit(unix.RLIMIT_NOFILE, &descriptors), unix.Sysinfo(&system)); err != nil {
		return c, 0, fmt.Errorf("cannot read this machine's limits: %w", err)
	}
	m := limits{
		memory: int64(system.Totalram) * int64(system.Unit), descriptors: int64(min(descriptors.Cur, 1<<24)),
		tcpPressure: sysctl("net/ipv4/tcp_mem", 1) * int64(os.Getpagesize()),
	}
	return c.within(m), int(pipesWithin(m.memory, m.descriptors)), nil
}

// limits are the kernel's. The last is zero where it does not show it.
type limits struct{ memory, descriptors, tcpPressure int64 }

// sysctl reads one of a setting's numbers, or zero.
func sysctl(name string, field int) (value int64) {
	text, _ := os.ReadFile("/proc/sys/" + name)
	if fields := strings.Fields(string(text)); field < len(fields) {
		value, _ = strconv.ParseInt(fields[field], 10, 32)
	}
	return value
}

func pipesWithin(memory, descriptors int64) int64 {
	return min(memory/memoryPerPipe, max(descriptors/pipeParts/2, leastPipes), mostPipes)
}

func (c Caps) within(m limits) Caps {
	connections := m.memory / memoryPerConnection
	spare := m.descriptors - descriptorsReserved - 2*pipesWithin(m.memory, m.descriptors)
	return Caps{
		Connections: min(cmp.Or(c.Connections, connections), spare/descriptorsPerConnection),
		Dials:       cmp.Or(c.Dials, min(m.memory/memoryPerDial, mostDials)),
		Buffered:    cmp.Or(c.Buffered, min(cmp.Or(m.tcpPressure, m.memory/pressureParts), m.memory/2)/chargePerByte),
	}
}

// load is what the proxy carries, in the terms of its Caps.
type load struct {
	total Caps
	hosts map[hostKey]Caps
	// unsolicitedDials counts the dials for hosts.
	unsolicitedDials int64
}

// hostKey is a host on one link.
type hostKey struct {
	link *link
	host netip.Addr
}

func (c Caps) plus(more Caps) Caps {
	return Caps{c.Connections + more.Connections, c.Dials + more.Dials, c.Buffered + more.Buffered}
}

func (l *load) add(at owner, change Caps) {
	if at.link.load = at.link.load.plus(change); at.unsolicited {
		l.unsolicitedDials += change.Dials
	}
	host := hostKey{at.link, at.host}
	if l.hosts == nil {
		l.hosts = map[hostKey]Caps{}
	}
	l.total, l.hosts[host] = l.total.plus(change), l.hosts[host].plus(change)
	if l.hosts[host] == (Caps{}) {
		delete(l.hosts, host)
	}
}

func (l *load) hostsOn(link *link) map[netip.Addr]Caps {
	hosts := map[netip.Addr]Caps{}
	for hostKey, held := range l.hosts {
		if hostKey.link == link {
			hosts[hostKey.host] = held
		}
	}
	return hosts
}

// refuses names the cap, if any, that leaves a host no room.
func (l *load) refuses(at owner, caps Caps) passReason {
	own := l.hosts[hostKey{at.link, at.host}]
	switch {
	case at.unsolicited && l.unsolicitedDials*unsolicitedParts >= caps.Dials && at.link.hasSubscribers:
		return passSubscriberDials
	case at.unsolicited && l.unsolicitedDials*unsolicitedParts >= caps.Dials:
		return passInboundDials
	case own.Connections >= hostShare*(caps.Connections-l.total.Connections):
		return passConnections
	case own.Dials >= hostShare*(caps.Dials-l.total.Dials):
		return passDials
	case own.Buffered >= hostShare*(caps.Buffered-l.total.Buffered):
		return passBuffered
	}
	return split
}
