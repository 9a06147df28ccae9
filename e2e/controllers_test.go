//go:build linux

package e2e

import (
	"slices"
	"strings"
	"testing"
)

func TestEveryControllerCarriesBothWays(t *testing.T) {
	t.Parallel()
	for _, controller := range []string{"knee", "bfa", "sweet", "kernel", "kernel:bbr", "kernel:reno"} {
		for _, p := range contrastingPaths {
			t.Run(controller+"/"+p.String(), func(t *testing.T) {
				t.Parallel()
				kernelController, named := strings.CutPrefix(controller, "kernel:")
				if named {
					requireKernelController(t, kernelController)
				}
				r := newSplittingRig(t, p, "--cc", controller)
				c := r.connect()
				transfer(t, c.initiator, c.responder, 5*megabyte)
				transfer(t, c.responder, c.initiator, 5*megabyte)
				if named {
					r.expectLinkLegController(kernelController)
				}
			})
		}
	}
}

// expectLinkLegController checks the gateway's socket that faces the server.
func (r *rig) expectLinkLegController(name string) {
	r.t.Helper()
	server := "[" + wan.host(r.path.family).String() + "]"
	info := r.gateway.run("ss", "-Htni", "state", "established", "dst", server)
	if !slices.Contains(strings.Fields(info), name) {
		r.t.Fatalf("the link leg does not run %s:\n%s", name, info)
	}
}
