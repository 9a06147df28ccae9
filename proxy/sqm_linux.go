package proxy

import (
	"fmt"
	"net"
	"os"
)

// sqmStates has a file for each interface that sqm-scripts is shaping.
const sqmStates = "/var/run/sqm/"

// checkSQM names the first link that sqm shapes, or the port beneath it.
func (p *Proxy) checkSQM() error {
	if _, err := os.Stat(sqmStates); err != nil {
		return nil //nolint:nilerr // sqm has never run
	}
	for _, l := range p.links {
		names := []string{l.name}
		if beneath, err := net.InterfaceByIndex(int(p.site.Wire.CarrierOf(l.name).Index)); err == nil {
			names = append(names, beneath.Name)
		}
		for _, name := range names {
			if _, err := os.Stat(sqmStates + name + ".state"); err == nil {
				return fmt.Errorf("it is on for %q", name)
			}
		}
	}
	return nil
}
