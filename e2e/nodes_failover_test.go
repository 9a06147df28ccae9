//go:build linux

package e2e

import (
	"context"
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"
)

var failovers = flag.Int("failovers", 0, "kill a node this many times, and hold each failover to its target")

const (
	failoverTarget = 3 * time.Second
	redialInterval = 50 * time.Millisecond
)

// kill is a machine's death behind a switch: the routers get no sign of it.
func (n *node) kill() {
	n.t.Helper()
	n.silence(`{ "access0", "core0" }`)
	n.gateway.daemon.signal(syscall.SIGKILL)
	n.killBird()
}

// timeToConnect starts an attempt at each interval, and leaves the earlier ones
// running. It returns when the first one succeeded, or waitLimit if none does.
func (ns *namespace) timeToConnect(service netip.AddrPort, since time.Time, interval time.Duration) time.Duration {
	var attempts sync.WaitGroup
	defer attempts.Wait()
	ctx, stop := context.WithDeadline(ns.t.Context(), since.Add(waitLimit))
	defer stop()
	for ctx.Err() == nil {
		attempts.Go(func() {
			if conn, err := ns.dialInBulk(ctx, service); err == nil {
				stop()
				conn.Close()
			}
		})
		select {
		case <-ctx.Done():
		case <-time.After(interval):
		}
	}
	return time.Since(since).Round(time.Millisecond)
}

// failOver kills a node, and returns how long its subscriber could open no connection, in the slower family.
func (s *site) failOver(dead *node) time.Duration {
	s.t.Helper()
	survivor := s.other(dead)
	s.addModem(survivor)
	finish := keepBusy(s.t, s.connectBy(survivor, survivor))
	var services []netip.AddrPort
	for _, f := range bothFamilies {
		services = append(services, netip.AddrPortFrom(wan.host(f), servicePort+1))
		defer s.server.listen(services[len(services)-1]).Close()
	}

	killed := time.Now()
	dead.kill()
	var callers sync.WaitGroup
	var redialled, waited [2]time.Duration
	for i, service := range services {
		callers.Go(func() { redialled[i] = dead.subscriber.timeToConnect(service, killed, redialInterval) })
		callers.Go(func() { waited[i] = dead.subscriber.timeToConnect(service, killed, waitLimit) })
	}
	callers.Wait()
	s.t.Logf("%s killed: new connections open after %v (IPv4, IPv6); one begun at the kill, after %v", dead.name, redialled, waited)
	outage := slices.Max(redialled[:])
	if outage >= waitLimit {
		s.t.Fatal("the subscriber can open no connection")
	}
	s.waitForRoutes(dead, survivor)
	finish()
	return outage
}

func TestKilledNodeFailsOverAndReturnsOnStandby(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.failOver(s.a)
	adopted := s.connectBy(s.a, s.b)

	s.boot(s.a)
	s.waitForOffers(s.a, true)
	adopted = append(adopted, s.connectBy(s.a, s.b)...)
	for _, c := range adopted {
		c.exchange(t)
	}

	t.Log("a node on standby takes over when it must")
	s.access.waitForBFD()
	s.core.waitForBFD()
	s.b.kill()
	for _, n := range s.nodes() {
		s.waitForRoutes(n, s.a)
		s.connectBy(n, s.a)
	}
}

// TestFailoverTime is for `make failover`, as it asserts a speed.
func TestFailoverTime(t *testing.T) {
	var outages []time.Duration
	for i := range *failovers {
		t.Run(fmt.Sprint(i+1), func(t *testing.T) {
			s := newSite(t)
			dead := s.nodes()[i%2]
			outage := s.failOver(dead)
			if outages = append(outages, outage); outage > failoverTarget {
				t.Errorf("the failover took %v, want at most %v", outage, failoverTarget)
			}
			s.connectBy(dead, s.other(dead))
		})
	}
	if slices.Sort(outages); len(outages) > 0 {
		t.Logf("%d failovers: least %v, median %v, most %v; the target is %v",
			len(outages), outages[0], outages[len(outages)/2], slices.Max(outages), failoverTarget)
	}
}
