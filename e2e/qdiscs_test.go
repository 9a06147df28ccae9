//go:build linux

package e2e

import (
	"bytes"
	"net"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Before Linux 6.6 headgate shares the link's clsact qdisc with its owner, so `make test-debian`
// tests other code with these than `make test` does.

const toIFB = " protocol all u32 match u32 0 0 flowid 1:1 action mirred egress redirect dev ifb0"

// sqmIngress is how sqm-scripts sends a link's arrivals through an ifb.
var sqmIngress = []string{"qdisc add dev wan0 handle ffff: ingress", "filter add dev wan0 parent ffff: prio 10" + toIFB}

// trafficControl runs tc(8) commands, each given without the leading "tc".
func (ns *namespace) trafficControl(commands ...string) (out string) {
	ns.t.Helper()
	for _, command := range commands {
		out += ns.run("tc", strings.Fields(command)...)
	}
	return out
}

func newRigWithIFB(t *testing.T) *rig {
	t.Helper()
	requireRealRoot(t)
	requirePrograms(t, "tc")
	r := newRig(t, homePath)
	r.gateway.ip("link add ifb0 type ifb", "link set ifb0 addrgenmode none up")
	r.gateway.trafficControl("qdisc add dev ifb0 root tbf rate 1gbit burst 128kb latency 50ms")
	return r
}

// kernelsChoice matches the numbers of u32's tables, and references that are freed lazily.
var kernelsChoice = regexp.MustCompile(`\b(fh|ht) 8\w\w|\b(ref|bind|refcnt) \d+`)

func (r *rig) linkQdiscsAndFilters() string {
	r.t.Helper()
	return kernelsChoice.ReplaceAllString(r.gateway.trafficControl("qdisc show dev wan0", "filter show dev wan0 ingress", "filter show dev wan0 egress"), "")
}

func (r *rig) expectQdiscsAndFilters(want string) {
	r.t.Helper()
	if got := r.linkQdiscsAndFilters(); got != want {
		r.t.Errorf("the link has\n%s\nand had\n%s", got, want)
	}
	if links := r.gateway.run("ip", "link"); strings.Contains(links, "headgate") {
		r.t.Errorf("a device is left:\n%s", links)
	}
}

var sentBytes = regexp.MustCompile(`Sent (\d+) bytes`)

// expectQueuedOnce checks that a device's root qdisc sees a split transfer, and only one leg of it.
func (r *rig) expectQueuedOnce(device string, from, to *net.TCPConn) {
	r.t.Helper()
	sent := func() int {
		n, _ := strconv.Atoi(sentBytes.FindStringSubmatch(r.gateway.trafficControl("-s qdisc show root dev " + device))[1])
		return n
	}
	before := sent()
	transfer(r.t, from, to, megabyte)
	if n := sent() - before; n < megabyte || n > 1.8*megabyte {
		r.t.Errorf("%s has queued %d bytes of a megabyte", device, n)
	}
}

func (r *rig) interruptDaemon() {
	r.t.Helper()
	r.daemon.signal(syscall.SIGINT)
	if code := r.daemon.wait(); code != 0 {
		r.t.Fatalf("headgate exited with %d", code)
	}
	r.daemon = nil
}

func TestOwnersQdiscsAndFiltersWorkOnAndAreLeftAsTheyWere(t *testing.T) {
	t.Parallel()
	for name, setUp := range map[string]struct {
		commands []string
		// up and down are the devices whose qdiscs must see each direction.
		up, down string
	}{
		"root qdisc": {commands: []string{"qdisc add dev wan0 root tbf rate 1gbit burst 128kb latency 50ms"}, up: "wan0"},
		"sqm":        {commands: sqmIngress, down: "ifb0"},
		"first priorities of ingress": {commands: []string{
			"qdisc add dev wan0 ingress",
			"filter add dev wan0 parent ffff: prio 1 protocol ip u32 match ip protocol 47 0xff flowid 1:2",
			"filter add dev wan0 parent ffff: prio 1 protocol ip u32 match ip protocol 50 0xff flowid 1:3",
			"filter add dev wan0 parent ffff: prio 2" + toIFB,
			"filter add dev wan0 parent ffff: prio 4 protocol ipv6 u32 match u32 0 0 flowid 1:4",
		}, down: "ifb0"},
		"first priority of egress": {commands: []string{"qdisc add dev wan0 clsact", "filter add dev wan0 egress prio 1" + toIFB}, up: "ifb0"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRigWithIFB(t)
			r.gateway.trafficControl(setUp.commands...)
			before := r.linkQdiscsAndFilters()
			expectQueued := func() {
				c := r.connect()
				defer c.close()
				if c.exchange(t); setUp.up != "" {
					r.expectQueuedOnce(setUp.up, c.initiator, c.responder)
				} else {
					r.expectQueuedOnce(setUp.down, c.responder, c.initiator)
				}
			}
			r.startDaemon("--link", wan.device)
			expectQueued()
			r.interruptDaemon()
			r.expectQdiscsAndFilters(before)
			expectQueued()
		})
	}
}

func TestCleanupGivesTheOwnerTheIngressQdiscBack(t *testing.T) {
	t.Parallel()
	r := newRigWithIFB(t)
	r.gateway.trafficControl(sqmIngress...)
	before := r.linkQdiscsAndFilters()
	r.startDaemon("--link", wan.device)
	for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		for _, pid := range r.gateway.processes() {
			must(t, syscall.Kill(pid, signal))
		}
	}
	r.daemon.wait()
	r.daemon = nil
	r.connect().exchange(t)
	r.gateway.expectOutput(r.gateway.headgate("cleanup"), 0)
	r.expectQdiscsAndFilters(before)
}

func TestIngressQdiscThatIsAddedLaterWorks(t *testing.T) {
	t.Parallel()
	r := newRigWithIFB(t)
	r.startDaemon("--link", wan.device)
	c := r.connect()
	// Where headgate holds clsact, the kernel refuses a second qdisc and the parent ffff:.
	if _, err := r.gateway.try("tc", strings.Fields(sqmIngress[0])...); err == nil {
		r.gateway.trafficControl(sqmIngress[1])
	} else {
		r.gateway.trafficControl("filter add dev wan0 ingress prio 10" + toIFB)
	}
	r.expectQueuedOnce("ifb0", c.responder, c.initiator)
	c.close()
	r.interruptDaemon()
	c = r.connect()
	r.expectQueuedOnce("ifb0", c.responder, c.initiator)
}

func TestStoppingSQMLeavesTheLinkWorking(t *testing.T) {
	t.Parallel()
	r := newRigWithIFB(t)
	r.gateway.trafficControl(sqmIngress...)
	r.startDaemon("--link", wan.device)
	c := r.connect()
	_, _ = r.gateway.try("tc", strings.Fields("qdisc del dev wan0 handle ffff: ingress")...) // sqm ignores a failure too
	r.gateway.ip("link delete ifb0")
	c.exchange(t)
	r.connect().exchange(t)
}

// expectQuietTC fails if the daemon answers its own changes with more.
func (r *rig) expectQuietTC() {
	r.t.Helper()
	var changes bytes.Buffer
	monitor := r.gateway.command("tc", "monitor")
	monitor.Stdout = &changes
	must(r.t, r.gateway.Do(monitor.Start))
	for _, state := range []string{"down", "up"} {
		time.Sleep(300 * time.Millisecond)
		r.gateway.ip("link set lo " + state)
	}
	must(r.t, monitor.Process.Kill())
	_ = monitor.Wait() // it was killed
	if changes.Len() > 0 {
		r.t.Errorf("the daemon keeps changing qdiscs or filters:\n%s", &changes)
	}
}

func TestSteeringOutlastsTheDeletionOfTheLinksQdisc(t *testing.T) {
	t.Parallel()
	r := newRigWithIFB(t)
	before := r.linkQdiscsAndFilters()
	r.startDaemon("--link", wan.device)
	c := r.connect()
	r.gateway.trafficControl("qdisc replace dev wan0 clsact", "qdisc del dev wan0 clsact")
	r.waitUntilSplitting()
	c.exchange(t)
	r.expectQuietTC()
	c.close()
	r.interruptDaemon()
	r.expectQdiscsAndFilters(before)
}

func TestGatewaysOwnConnectionIsNotSplitBehindAnIFB(t *testing.T) {
	t.Parallel()
	r := newRigWithIFB(t)
	r.gateway.trafficControl("qdisc add dev wan0 clsact", "filter add dev wan0 egress prio 10"+toIFB)
	r.startDaemon("--link", wan.device)
	r.expectNotSplit(r.gateway.connectOnce(r.path.target(), r.listen()).source())
}
