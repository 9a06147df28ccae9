//go:build linux && vm

package e2e

import (
	"fmt"
	"regexp"
	"strconv"
	"testing"
	"time"
)

func TestCoDelKeepsAShapedQueueShort(t *testing.T) {
	r := newSplittingRig(t, homePath, "--up", "5Mbit", "--pass-ports", fmt.Sprint(servicePort))
	c := r.connectUnsplit()
	startFlood(t, c.initiator, c.responder)
	time.Sleep(5 * time.Second)
	sockets := r.client.run("ss", "-Htin", "dport", fmt.Sprint(servicePort))
	found := regexp.MustCompile(` rtt:(\d+)`).FindStringSubmatch(sockets)
	if found == nil {
		t.Fatal(sockets)
	}
	if rtt, _ := strconv.Atoi(found[1]); rtt < 2 || rtt > 30 {
		t.Errorf("the round trip is %d ms:\n%s", rtt, sockets)
	}
}

func TestCoDelsQueueDoesNotGrowWithAFlowThatIgnoresLoss(t *testing.T) {
	const offered = 3e6
	r := newSplittingRig(t, homePath, "--up", "1Mbit")
	f := r.udpTo(7000, false, offered).start()
	time.Sleep(8 * time.Second)
	if age := float64(f.sent.Load()-f.latest.Load()) * 8 * datagramSize / offered; age > 1.5 {
		t.Errorf("datagrams arrive %.1f s after they were sent", age)
	}
}
