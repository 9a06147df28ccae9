package sensor

import (
	"net/netip"
	"testing"
	"time"

	"github.com/google/gopacket/layers"

	"headgate/cc"
)

func TestOnlyDatagramsThatWaitForAnAnswerTimeAHandshake(t *testing.T) {
	const step = 10 * time.Millisecond
	for _, c := range []struct {
		// Each letter is a packet, a step after the last: u goes up, and d comes down.
		packets string
		copies  int
		want    time.Duration
	}{{"uudd", 1, 2 * step}, {"dduuudu", 1, 3 * step}, {"dddud", 1, 0}, {"ud", 4, 0}, {"uuu", 1, 0}} {
		table, h := flowTable{flows: map[Ends]*Flow{}}, header{Ends: Ends{Leg: Leg{Local: netip.MustParseAddrPort("192.0.2.1:5000"), Remote: netip.MustParseAddrPort("198.51.100.1:443")}, Protocol: uint8(layers.IPProtocolUDP)}}
		var f *Flow
		for i, letter := range c.packets {
			f = table.note(h, map[rune]cc.Direction{'u': cc.Up, 'd': cc.Down}[letter], time.Second+time.Duration(i)*step, 1200, c.copies)
		}
		if f.HandshakeRTT != c.want {
			t.Errorf("%+v: got %v", c, f.HandshakeRTT)
		}
	}
}
