//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

// A driver decides how much of a received packet's memory is data.
type driver struct {
	name string
	// Packets are padded to frame bytes. IP trims them, and the memory stays.
	mtu, frame int
}

// A frame of 3000 bytes takes a page, as each does with mtk_eth_soc and mvneta.
var drivers = []driver{{"two-thirds", 1500, 0}, {"third", 1500, 3000}, {"quarter", 1160, 3000}}

func (d driver) mss() int { return d.mtu - 40 - timestampsSize }

// replug joins the gateway to a host by a tunnel that acts like the driver.
func (r *rig) replug(n network, host *namespace, d driver) {
	r.t.Helper()
	r.gateway.ip("link delete " + n.device)
	near, far := r.gateway.openTunnel(n.device), host.openTunnel("eth0")
	carry := func(from, to *os.File, frame int) {
		packet := make([]byte, max(frame, d.mtu))
		for size, err := from.Read(packet); err == nil; size, err = from.Read(packet) {
			_, _ = to.Write(packet[:max(size, frame)]) // a link may lose packets
		}
	}
	var carriers sync.WaitGroup
	r.t.Cleanup(carriers.Wait)
	for _, end := range []*os.File{near, far} {
		r.t.Cleanup(func() { end.Close() })
	}
	carriers.Go(func() { carry(near, far, 0) })
	carriers.Go(func() { carry(far, near, d.frame) })
	r.gateway.bringUp(n.device, n, "1")
	host.bringUp("eth0", n, "2")
	r.gateway.ip(fmt.Sprint("link set ", n.device, " mtu ", d.mtu), "route replace default via "+wan.host(ipv4).String())
	host.ip(fmt.Sprint("link set eth0 mtu ", d.mtu), "route replace default via "+n.gateway(ipv4).String())
}

// usualWindow is the median of what a sender is offered while nothing waits at the gateway.
func usualWindow(t *testing.T, from, to *net.TCPConn) int {
	t.Helper()
	var windows []int
	for range 21 {
		transfer(t, from, to, 30*kilobyte)
		time.Sleep(10 * time.Millisecond)
		// The answer to one byte tells of the window that the empty buffer has.
		say(t, from, to, "?")
		say(t, to, from, "!")
		must(t, withDescriptor(from, func(fd int) error {
			info, err := unix.GetsockoptTCPInfo(fd, unix.SOL_TCP, unix.TCP_INFO)
			windows = append(windows, int(info.Snd_wnd))
			return err
		}))
	}
	return median(windows)
}

func median(values []int) int { return slices.Sorted(slices.Values(values))[len(values)/2] }

// expectWindow also stalls the receiver, for which the larger buffer must not fill.
func expectWindow(t *testing.T, from, to *net.TCPConn, least, most int) {
	t.Helper()
	must(t, from.SetWriteBuffer(200*kilobyte))
	must(t, to.SetReadBuffer(200*kilobyte))
	transfer(t, from, to, megabyte)
	var window int
	if !eventually(func() bool { window = usualWindow(t, from, to); return window >= least && window <= most }) {
		t.Errorf("the sender is offered %d bytes, want from %d to %d", window, least, most)
	}
	held := heldForAStalledReader(t, from, to)
	t.Logf("offered %d bytes, and held %d for a stalled reader", window, held)
	if held > int64(most)+256*kilobyte {
		t.Errorf("the gateway holds %d bytes", held)
	}
}

// withEachDriver runs a scenario under a fixed window, with each driver on one network.
func withEachDriver(t *testing.T, n network, segments int, scenario func(t *testing.T, c connection, mss int)) {
	t.Helper()
	requirePrograms(t, "tc")
	t.Parallel()
	for _, d := range drivers {
		t.Run(d.name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, homePath)
			sender := map[network]*namespace{wan: r.server, lan: r.client}[n]
			r.replug(n, sender, d)
			// Unbounded, it would fill any buffer between two ticks.
			sender.run("tc", strings.Fields("qdisc add dev eth0 root tbf rate 20mbit burst 8kb latency 2s")...)
			r.startDaemon("--link", wan.device, "--cc", fmt.Sprintf("reno:first=%d,max=%[1]d", segments))
			scenario(t, r.connect(), d.mss())
		})
	}
}

func TestDownloadIsOfferedItsWindowWhateverTheDriver(t *testing.T) {
	const segments = 100
	withEachDriver(t, wan, segments, func(t *testing.T, c connection, mss int) {
		expectWindow(t, c.responder, c.initiator, (segments-2)*mss, segments*mss*11/10)
	})
}

func TestUploadIsOfferedItsIntakeWhateverTheDriver(t *testing.T) {
	const segments = 24
	withEachDriver(t, lan, segments, func(t *testing.T, c connection, mss int) {
		// An intake that runs dry grows to two small windows.
		intake := 2 * segments * mss
		expectWindow(t, c.initiator, c.responder, intake*9/10, 2*intake)
	})
}

// backlog is the bytes that wait in a device's shaper.
func (ns *namespace) backlog(device string) int {
	ns.t.Helper()
	var shapers []struct{ Backlog int }
	must(ns.t, json.Unmarshal([]byte(ns.run("tc", "-s", "-j", "qdisc", "show", "dev", device, "root")), &shapers))
	return shapers[0].Backlog
}

func TestAggregatedPacketsAreTimedCountedAndGoverned(t *testing.T) {
	const (
		size, bytesPerSecond = 24 * megabyte, 6_000_000
		// At this rate an upload is paced in several segments, and the burst lets them through whole.
		shaper = " root tbf rate 48mbit burst 16kb latency 2s"
	)
	requirePrograms(t, "tc", "ethtool")
	t.Parallel()
	for _, direction := range []string{"down", "up"} {
		t.Run(direction, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, homePath)
			far := r.addFarHost()
			far.ip("link set eth0 gso_max_segs 8")
			// Left alone, it would fill the shaper.
			far.ip("route replace default via " + beyond.gateway(ipv4).String() + " congctl reno")
			// The server cuts each aggregate up, and the gateway's GRO joins it again.
			r.server.run("ethtool", "-K", "eth0", "tso", "off")
			r.gateway.run("ethtool", "-K", wan.device, "gro", "on")
			r.startDaemon("--link", wan.device)
			c := r.client.connectTo(far, beyond.host(ipv4))

			from, to, modem, receiver, device := c.responder, c.initiator, "eth0", r.gateway, wan.device
			pick := func(s status.Snapshot) status.Direction { return s.Links[0].Down }
			if direction == "up" {
				from, to, modem, receiver, device = to, from, beyond.device, r.server, "eth0"
				pick = func(s status.Snapshot) status.Direction { return s.Links[0].Up }
			}
			r.server.run("tc", strings.Fields("qdisc add dev "+modem+shaper)...)
			aggregates := receiver.count("aggregates", "iifname "+device+" meta length > 2000")

			var sender sync.WaitGroup
			defer sender.Wait()
			defer c.close()
			sender.Go(func() { _, _ = io.Copy(from, payload(size)) }) // the receiver notices a failure
			const parts = 12
			var got checksum
			var backlogs []int
			timed := 0
			for range parts {
				_, err := io.CopyN(&got, to, size/parts)
				must(t, err)
				backlogs = append(backlogs, r.server.backlog(modem))
				if pick(r.status()).Delay != nil {
					timed++
				}
			}
			got.expectPayload(t, size)
			counted := pick(r.waitForStatus("all bytes are counted", func(s status.Snapshot) bool { return pick(s).GovernedBytes >= size }))
			t.Logf("%d aggregates, %d of %d readings timed, %d bytes counted, backlogs %v", aggregates.packets(), timed, parts, counted.Bytes, backlogs)
			if n := aggregates.packets(); n < 100 {
				t.Errorf("only %d packets were aggregates", n)
			}
			if timed < parts/3 {
				t.Errorf("%d of %d readings had a delay", timed, parts)
			}
			if counted.Bytes > size*12/10 {
				t.Errorf("%d bytes were counted as %d", size, counted.Bytes)
			}
			if queue := median(backlogs); queue > bytesPerSecond/10 {
				t.Errorf("the modem usually holds %d bytes, over 100 ms", queue)
			}
		})
	}
}
