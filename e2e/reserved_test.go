//go:build linux

package e2e

import (
	"net"
	"strings"
	"testing"

	"headgate/internal/units"
)

func TestReservedPortsPassAndAreCounted(t *testing.T) {
	t.Parallel()
	usual, err := units.ParsePortRange(units.ReservedPorts)
	must(t, err)
	for name, test := range map[string]struct {
		path          path
		flags         string
		passed, split []uint16
	}{
		"usual":                {homePath, "", []uint16{usual.First, usual.Last}, []uint16{usual.First - 1, usual.Last + 1}},
		"NAT changes the port": {path{family: ipv6, translation: snatToPortRange}, "", []uint16{usual.First, usual.Last}, []uint16{4000}},
		"moved":                {homePath, "--reserved-ports 4000-4001", []uint16{4000, 4001}, []uint16{usual.First}},
		"off":                  {homePath, "--reserved-ports off", nil, []uint16{usual.First}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, test.path, append(strings.Fields(test.flags), "--log-format", "json")...)
			from := func(port uint16) connection {
				c := r.open(net.Dialer{LocalAddr: &net.TCPAddr{Port: int(port)}})
				c.exchange(t)
				return c
			}
			for _, port := range test.passed {
				r.expectNotSplit(from(port).source())
			}
			for _, port := range test.split {
				c := from(port)
				r.expectSplit(c.source())
				c.close()
			}
			r.daemon.stop()
			if counted := strings.Contains(r.daemon.log(), `"reserved port":2`); counted != (test.passed != nil) {
				t.Errorf("%d connections came from reserved ports, and the log says:\n%s", len(test.passed), r.daemon.log())
			}
		})
	}
}
