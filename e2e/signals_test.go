//go:build linux

package e2e

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

func TestSIGTERMLeavesTheSystemAsItWas(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	before := r.systemState()
	d := r.startDaemon()
	c := r.connect()
	c.exchange(t)
	r.expectSystemState(before)
	closeInTurn(t, c.initiator, c.responder)

	d.stop()
	r.expectNothingLeft()
	r.expectSystemState(before)
	r.expectPassthrough(waitLimit)
}

// It runs alone, as it is timed.
func TestNothingOutlivesTheGraceByFiveSeconds(t *testing.T) {
	const grace = 200 * time.Millisecond
	r := newSplittingRig(t, homePath, "--grace", grace.String())
	c := r.connect()
	due := time.Now().Add(grace + 5*time.Second)
	r.daemon.stop()
	for len(r.gateway.processes()) > 0 && time.Now().Before(due) {
		time.Sleep(20 * time.Millisecond)
	}
	r.expectNothingLeft()
	c.expectResetAtBothEnds(t)
}

func TestSIGINTLeavesNoConnectionWaitingForARestart(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, "--grace", "0s")
	c := r.connect()
	r.daemon.finish()
	r.expectNothingLeft()
	c.expectResetAtBothEnds(t)
}

func TestSourcePortIsReusableAtOnceAfterAStop(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	listener := r.listen()
	c := connection{r.dialFromFixedPort(), accept(t, listener)}
	r.expectSplit(c.source())
	closeInTurn(t, c.responder, c.initiator)
	r.daemon.stop()
	connection{r.dialFromFixedPort(), accept(t, listener)}.exchange(t)
}

func TestSourcePortIsReusableAtOnceAfterACrash(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	listener := r.listen()
	c := connection{r.dialFromFixedPort(), accept(t, listener)}
	r.expectSplit(c.source())
	r.killEverything()
	c.expectResetAtBothEnds(t)
	c.close()
	connection{r.dialFromFixedPort(), accept(t, listener)}.exchange(t)
}

func TestRestartAfterACrashFreesEveryPort(t *testing.T) {
	t.Parallel()
	for _, p := range contrastingPaths {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, p)
			listener := r.listen()
			c := connection{r.dialFromFixedPort(), accept(t, listener)}
			c.exchange(t)
			r.killEverything()
			r.startDaemon()
			c.expectResetAtBothEnds(t)
			c.close()
			c = connection{r.dialFromFixedPort(), accept(t, listener)}
			defer c.close()
			c.exchange(t)
		})
	}
}

func TestSIGTERMGivesOpenConnectionsTimeThenResetsThem(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	finishing, lingering := r.connect(), r.connect()
	r.daemon.signal(unix.SIGTERM)
	r.waitForStatus("the grace period has begun", func(s status.Snapshot) bool { return s.State == status.Stopping })
	finishing.exchange(t)
	late := r.open(net.Dialer{})
	closeInTurn(t, finishing.initiator, finishing.responder)

	lingering.expectResetAtBothEnds(t)
	if code := r.daemon.wait(); code != 0 {
		t.Fatalf("headgate exited with %d", code)
	}
	late.exchange(t)
}

func TestSIGKILLFailsOpenAndTheNextStartCleansUp(t *testing.T) {
	t.Parallel()
	for _, p := range allPaths() {
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r := newRig(t, p)
			before := r.systemState()
			r.startDaemon()
			open := r.connect()
			open.exchange(t)

			r.killEverything()
			r.expectPassthrough(failOpenTime)
			open.expectResetAtBothEnds(t)

			second := r.startDaemon()
			c := r.connect()
			c.exchange(t)
			c.close()
			second.stop()
			r.expectNothingLeft()
			r.expectSystemState(before)
		})
	}
}

func TestFrozenDaemonLetsNewConnectionsPass(t *testing.T) {
	const lease = 2 * time.Second
	t.Parallel()
	r := newSplittingRig(t, homePath)
	r.daemon.signal(unix.SIGSTOP)
	time.Sleep(100 * time.Millisecond) // for the signal to land
	// This SYN stays in the daemon's queue after its sender has given up.
	_, _ = r.dial(net.Dialer{Timeout: 200 * time.Millisecond})

	time.Sleep(lease)
	r.expectPassthrough(2 * time.Second)

	listener := r.listen()
	r.daemon.signal(unix.SIGCONT)
	must(t, listener.SetDeadline(time.Now().Add(time.Second)))
	if phantom, err := listener.Accept(); !errors.Is(err, os.ErrDeadlineExceeded) {
		must(t, err)
		t.Errorf("the thawed daemon opened a connection from %v, which nobody wants", phantom.RemoteAddr())
		phantom.Close()
	}
	listener.Close()
	waitUntil(t, "connections are split again", func() bool {
		c := r.open(net.Dialer{})
		defer c.close()
		c.exchange(t)
		return r.isSplit(c.source())
	})
}

// expectPassthrough checks that a new connection opens in time, unsplit.
func (r *rig) expectPassthrough(within time.Duration) {
	r.t.Helper()
	c := r.open(net.Dialer{Timeout: within})
	defer c.close()
	c.exchange(r.t)
	r.expectAddresses(c)
	r.expectNotSplit(c.source())
}

func (c connection) expectResetAtBothEnds(t *testing.T) {
	t.Helper()
	expectEnd(t, c.initiator, unix.ECONNRESET)
	expectEnd(t, c.responder, unix.ECONNRESET)
}

// expectResetOnSpeaking is for a connection whose own resets were lost.
func (c connection) expectResetOnSpeaking(t *testing.T) {
	t.Helper()
	for _, end := range c.ends() {
		// An acknowledgement, a retransmission or a keepalive may have drawn the reset already.
		if _, err := end.Write([]byte("anyone there?")); !errors.Is(err, unix.ECONNRESET) {
			must(t, err)
			expectEnd(t, end, unix.ECONNRESET)
		}
	}
}

func TestSIGTERMWaitsForTheTailOfAFinishedConnection(t *testing.T) {
	t.Parallel()
	const size = 10 * kilobyte
	r := newSplittingRig(t, homePath, "--grace", "8s")
	c := r.connect()
	must(t, c.initiator.CloseWrite())
	expectEnd(t, c.responder, io.EOF)
	loss := r.client.tapTCP("drop")
	_, err := io.Copy(c.responder, payload(size))
	must(t, errors.Join(err, c.responder.Close()))
	r.daemon.signal(unix.SIGTERM)
	time.Sleep(500 * time.Millisecond)
	if r.daemon.hasExited() {
		t.Error("the daemon left with bytes undelivered")
	}
	loss.remove()
	receivePayload(t, c.initiator, size)
	expectEnd(t, c.initiator, io.EOF)
}

func TestFINThatIsNeverAcknowledgedHoldsNoConnection(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	c := r.connect()
	must(t, c.initiator.CloseWrite())
	expectEnd(t, c.responder, io.EOF)
	loss := r.client.tapTCP("drop")
	must(t, c.responder.Close())
	r.waitForStatus("the connection is done", func(s status.Snapshot) bool { return s.Links[0].Connections.Open == 0 })
	loss.remove()
	expectEnd(t, c.initiator, io.EOF)
}
