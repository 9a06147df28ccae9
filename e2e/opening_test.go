//go:build linux

package e2e

import (
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// dialAllowance is how long the daemon dials before it lets the SYN pass.
const dialAllowance = 3500 * time.Millisecond

func TestClosedPortRefusesAtOnce(t *testing.T) {
	inBothModes(t, allPaths(), func(_ *testing.T, r *rig) {
		r.expectDialError(unix.ECONNREFUSED)
	})
}

func TestUnreachableComesThrough(t *testing.T) {
	inBothModes(t, allPaths(), func(_ *testing.T, r *rig) {
		// Like a router, answer every SYN: the gateway's and then the initiator's.
		r.responder().setSysctl("net.ipv4.icmp_ratelimit", "0")
		r.responder().setSysctl("net.ipv6.icmp.ratelimit", "0")
		r.responder().tapTCP("reject with icmpx type host-unreachable")
		r.expectDialError(unix.EHOSTUNREACH)
	})
}

// expectDialError fails if the error comes only after the daemon's dial has timed out.
func (r *rig) expectDialError(want unix.Errno) {
	r.t.Helper()
	if _, err := r.dial(net.Dialer{Timeout: dialAllowance - 200*time.Millisecond}); !errors.Is(err, want) {
		r.t.Fatalf("dial: %v, want %v", err, want)
	}
}

func (r *rig) expectNoAnswer(wait time.Duration) {
	r.t.Helper()
	answers := r.initiator().tapTCP("accept")
	defer answers.remove()
	_, err := r.dial(net.Dialer{Timeout: wait})
	if netErr, ok := errors.AsType[net.Error](err); !ok || !netErr.Timeout() {
		r.t.Fatalf("dial: %v, want a timeout", err)
	}
	if answers.sawPackets() {
		r.t.Fatal("the initiator received a TCP packet")
	}
}

func TestSilentHostStaysSilent(t *testing.T) {
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		silence := r.responder().tapTCP("drop")
		r.expectNoAnswer(dialAllowance + time.Second)
		if !silence.sawPackets() {
			t.Fatal("no SYN reached the silent host")
		}
	})
}

func TestForwardDropNeverReachesTheResponder(t *testing.T) {
	forwarded := path{family: ipv4, translation: masquerade, inbound: true, changedPort: true}
	inBothModes(t, append([]path{forwarded}, contrastingPaths...), func(t *testing.T, r *rig) {
		r.gateway.run("nft", "insert rule inet firewall forward meta l4proto tcp drop")
		r.listen()
		arrivals := r.responder().tapTCP("accept")
		r.expectNoAnswer(1500 * time.Millisecond) // long enough for a second SYN
		if arrivals.sawPackets() {
			t.Fatal("a packet of the dropped connection reached the responder")
		}
	})
}

func TestResponderIsDialedBeforeInitiatorIsAnswered(t *testing.T) {
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		listener := r.listen()
		answers := r.initiator().tapTCP("accept")
		gate := r.responder().tapTCP("drop")
		var c connection
		dialed := make(chan error, 1)
		go func() {
			var err error
			c.initiator, err = r.dial(net.Dialer{})
			dialed <- err
		}()

		waitUntil(t, "a SYN reaches the responder", gate.sawPackets)
		time.Sleep(200 * time.Millisecond) // room for a premature answer
		if answers.sawPackets() {
			t.Error("the initiator was answered while the responder was silent")
		}
		gate.remove()
		must(t, <-dialed)
		c.responder = accept(t, listener)
		r.expectSplitIfRunning(c.source())
		c.exchange(t)
	})
}

func TestResponderSpeaksFirst(t *testing.T) {
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		c := r.connect()
		say(t, c.responder, c.initiator, "220 at your service\r\n")
		say(t, c.initiator, c.responder, "QUIT\r\n")
	})
}

func TestRepeatedSYNDialsOnce(t *testing.T) {
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		listener := r.listen()
		gate := r.responder().tapTCP("drop")
		repeats := r.gateway.count("syns", "iifname != lo tcp flags == syn")
		dialed := make(chan error, 1)
		go func() {
			_, err := r.dial(net.Dialer{})
			dialed <- err
		}()
		waitUntil(t, "the SYN is repeated", func() bool { return repeats.packets() > 1 })
		gate.remove()
		must(t, <-dialed)
		accept(t, listener)
		must(t, listener.SetDeadline(time.Now().Add(500*time.Millisecond)))
		if second, err := listener.Accept(); err == nil {
			second.Close()
			t.Error("the responder got two connections")
		}
	})
}

func TestInitiatorThatGivesUpLeavesNoOrphan(t *testing.T) {
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		r.listen()
		gate := r.responder().tapTCP("drop")
		r.expectNoAnswer(300 * time.Millisecond)
		gate.remove()
		time.Sleep(1200 * time.Millisecond) // until a dial's second SYN has arrived
		waitUntil(t, "the responder has no connection", func() bool { return r.responder().run("ss", "-Htn") == "" })
	})
}

func TestTracerouteOverTCP(t *testing.T) {
	requirePrograms(t, "traceroute")
	inBothModes(t, []path{homePath, {family: ipv6, translation: routed}}, func(t *testing.T, r *rig) {
		f := r.path.family
		r.addFarHost().listen(serviceAt(beyond.host(f)))
		var hops []string
		for line := range strings.Lines(r.client.run("traceroute", "-nT", "-q", "1", "-N", "1", "-m", "5", "-p", "5201", beyond.host(f).String())) {
			hops = append(hops, strings.Fields(line)[1])
		}
		if want := []string{"to", lan.gateway(f).String(), wan.host(f).String(), beyond.host(f).String()}; !slices.Equal(hops, want) {
			t.Errorf("the hops are %q, want %q", hops, want)
		}
	})
}

func TestSYNThatTheGatewayDropsGetsNoAnswer(t *testing.T) {
	forwards := []path{{family: ipv4, translation: masquerade, inbound: true}, {family: ipv6, translation: masquerade, inbound: true}}
	inBothModes(t, forwards, func(_ *testing.T, r *rig) {
		r.listen()
		r.gateway.run("nft", "flush chain inet firewall prerouting")
		r.expectNoAnswer(1500 * time.Millisecond) // long enough for a second SYN
	})
}

// Peers behind two NATs connect in this way.
func TestBothEndsMayOpenAtOnce(t *testing.T) {
	requireRealRoot(t)
	inBothModes(t, outboundPaths, func(t *testing.T, r *rig) {
		const port = 30000
		gate := r.server.tapTCP("drop")
		near := r.client.dialMeanwhile(net.Dialer{LocalAddr: &net.TCPAddr{Port: port}}, r.path.target())
		waitUntil(t, "the first SYN has left", gate.sawPackets)
		r.server.addRule("postrouting", "meta l4proto tcp drop")
		far := r.server.dialMeanwhile(net.Dialer{LocalAddr: &net.TCPAddr{Port: servicePort}}, netip.AddrPortFrom(r.path.apparentSource(), port))
		waitUntil(t, "the server dials", func() bool { return r.server.run("ss", "-Htn") != "" })
		r.server.run("nft", "delete table inet extra")
		gate.remove()
		connection{near(), far()}.exchange(t)
	})
}
