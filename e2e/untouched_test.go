//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket/layers"
)

// ownSequence tells the initiator's own SYN from a dial of the daemon's.
const ownSequence = 12345

// expectUntouched checks that the only SYN to arrive is the one that send sends,
// and that the daemon has counted it, if it has a reason.
func (r *rig) expectUntouched(reason string, send func()) {
	r.t.Helper()
	r.responder().tapTCP("drop")
	theirs, all := r.responder().count("theirs", fmt.Sprint("tcp sequence ", ownSequence)), r.responder().count("any_syn", "tcp flags & (syn|ack|rst|fin) == syn")
	send()
	waitUntil(r.t, "the SYN arrives", func() bool { return theirs.packets() == 1 })
	if n := all.packets(); n != 1 {
		r.t.Errorf("%d SYNs arrived", n)
	}
	if r.daemon != nil && reason != "" {
		r.expectCounted(reason, "1")
	}
}

// expectCounted stops the daemon, which then says what passed through.
func (r *rig) expectCounted(reason, count string) {
	r.t.Helper()
	r.daemon.stop()
	r.expectLog(fmt.Sprintf("%q: %s", reason, count))
}

func TestSYNThatDoesNotParsePassesUntouched(t *testing.T) {
	inBothModes(t, contrastingPaths, func(_ *testing.T, r *rig) {
		tooLong := []byte{2, 40, 5, 0}
		r.expectUntouched("SYN does not parse", func() { r.initiator().sendSegments(r.synFrom(30000, ownSequence, tooLong...)) })
	})
}

// Few kernels are built with TCP-AO, so its SYN is made by hand.
func TestAuthenticatedSYNPassesUntouched(t *testing.T) {
	inBothModes(t, contrastingPaths, func(t *testing.T, r *rig) {
		const keyID, nextKeyID = 7, 8
		option := append([]byte{29, 16, keyID, nextKeyID}, "twelve bytes"...)
		signed := r.responder().count("signed", fmt.Sprintf("meta l4proto tcp @th,160,128 %#x", option))
		r.expectUntouched("TCP-MD5 or TCP-AO", func() { r.initiator().sendSegments(r.synFrom(30000, ownSequence, option...)) })
		if signed.packets() != 1 {
			t.Error("the option did not arrive as it was sent")
		}
	})
}

func TestFragmentedSYNPassesUntouched(t *testing.T) {
	requireRealRoot(t)
	paths := []path{homePath, {family: ipv6, translation: routed, inbound: true}, {family: ipv4, translation: masquerade, inbound: true}}
	inBothModes(t, paths, func(_ *testing.T, r *rig) {
		const cut = 24
		syn := r.synFrom(30000, ownSequence, bytes.Repeat([]byte{1}, 12)...)
		whole := syn.transport()
		r.expectUntouched("", func() {
			r.initiator().sendPackets(syn.to.Addr(), syn.packet(whole[cut:], cut, false), syn.packet(whole[:cut], 0, true))
		})
	})
}

func TestFragmentsOfASplitConnectionArrive(t *testing.T) {
	requireRealRoot(t)
	inBothModes(t, []path{{family: ipv4, translation: routed}, {family: ipv6, translation: routed}}, func(t *testing.T, r *rig) {
		const cut = 1232
		text := strings.Repeat("in pieces ", 140)
		r.eachWay(func(from, to *net.TCPConn) {
			next, expected := sequenceNumbers(t, from)
			s := segment{addrPort(from.LocalAddr()), addrPort(from.RemoteAddr()), layers.TCP{Seq: next, Ack: expected, ACK: true, PSH: true}, []byte(text)}
			sender, whole := r.server, s.transport()
			if s.from.Addr() == r.path.source() {
				sender = r.client
			}
			sender.sendPackets(s.to.Addr(), s.packet(whole[:cut], 0, true), s.packet(whole[cut:], cut, false))
			expectText(t, to, text)
		})
	})
}

func TestSYNWithAWrongChecksumOpensNothing(t *testing.T) {
	inBothModes(t, []path{{family: ipv4, translation: routed, inbound: true}, {family: ipv6, translation: routed, inbound: true}}, func(t *testing.T, r *rig) {
		const windowAt = 14
		r.listen()
		syn := r.synFrom(30000, ownSequence)
		damaged := syn.transport()
		damaged[windowAt]++
		syns, answers := r.client.count("syns", "tcp flags == syn"), r.server.count("answers", "tcp flags == syn|ack")
		r.server.sendPackets(syn.to.Addr(), syn.packet(damaged, 0, false))
		time.Sleep(300 * time.Millisecond)
		syns.expect(0)
		r.server.sendSegments(syn)
		waitUntil(t, "its repeat is answered", func() bool { return answers.packets() > 0 })
	})
}
