package nfq

import (
	"net/netip"
	"testing"
	"time"
)

func TestAsymmetryCoversOneInitiatorUntilAnAnswerComes(t *testing.T) {
	var d asymmetry
	now, host := time.Now(), netip.MustParseAddr("2001:db8::1")
	d.prove(host, now)
	d.prove(host, now)
	if !d.has(host.Next(), now) || d.has(netip.MustParseAddr("2001:db8:0:1::1"), now) || d.has(host, now.Add(asymmetryLife)) || d.found.Load() != 1 {
		t.Errorf("the asymmetric routes are %v, and %d were new", d.provedAt, d.found.Load())
	}
	if d.disprove(host, now.Add(asymmetryHold/2)); !d.has(host, now) {
		t.Error("one whole path ends a fresh proof")
	}
	if d.disprove(host, now.Add(asymmetryHold)); d.has(host, now) {
		t.Error("an answer does not end a proof")
	}
}

func TestAsymmetricRoutesAndFollowUpsAreBounded(t *testing.T) {
	var d asymmetry
	now, host := time.Now(), netip.MustParseAddr("10.0.0.0")
	for range 2 * mostAsymmetric {
		host = host.Next()
		d.prove(host, now)
		d.follow(Route{Sent: Endpoints{Initiator: netip.AddrPortFrom(host, 1)}}, now)
	}
	if len(d.provedAt) > mostAsymmetric || len(d.followed) != mostFollowed {
		t.Errorf("%d asymmetric routes and %d follow-ups are kept", len(d.provedAt), len(d.followed))
	}
	looks := 0
	for age := time.Duration(0); age < 2*lastFollowUp; age += 10 * time.Millisecond {
		looks += len(d.due(now.Add(age)))
	}
	if each := looks / mostFollowed; len(d.followed) > 0 || each < 4 || each > 12 {
		t.Errorf("each gets %d looks, and %d are left", each, len(d.followed))
	}
}
