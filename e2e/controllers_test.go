//go:build linux

package e2e

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"headgate/cc"
)

func TestKneeAndTheKernelCarryBothWays(t *testing.T) {
	t.Parallel()
	for _, controller := range []string{"knee", "kernel", "kernel:bbr", "kernel:reno"} {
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

// The upload crosses a path that loses packets, so the window must both open and be cut.
func TestEveryPerFlowControllerCarriesBothWays(t *testing.T) {
	t.Parallel()
	const firstSegments, mostSegments, smallestMSS, largestMSS = 4, 40, 1428, 1460
	for i, name := range cc.Names() {
		if algorithm, _ := cc.Lookup(name); algorithm.NewSender == nil {
			continue
		}
		p := contrastingPaths[i%len(contrastingPaths)]
		t.Run(name+"/"+p.String(), func(t *testing.T) {
			t.Parallel()
			file := filepath.Join(t.TempDir(), "record.jsonl")
			r := newSplittingRig(t, p, "--cc", name+":first=4,max=40", "--record", file)
			// Without a queue, a loss would be repaired between two ticks.
			r.gateway.run("tc", strings.Fields("qdisc add dev "+wan.device+" root tbf rate 16mbit burst 2kb latency 1s")...)
			r.server.run("nft", `table inet lossy { chain in { type filter hook input priority 0; meta length > 1000 numgen inc mod 200 198-199 drop; }; }`)
			c := r.connect()
			transfer(t, c.initiator, c.responder, megabyte)
			transfer(t, c.responder, c.initiator, megabyte)
			c.close()
			r.daemon.stop()
			windows, least := recordedWindows(t, file), firstSegments+1
			if name == "sweet" {
				// With no delay on the path, two segments fill it, and the climb may never leave them.
				least = 2
			}
			for _, d := range []string{"up", "down"} {
				if most := slices.Max(append(windows[d], 0)); most <= (least-1)*largestMSS || most > mostSegments*largestMSS {
					t.Errorf("%s: the largest window is %d bytes, want from %d to %d segments", d, most, least, mostSegments)
				}
			}
			// The first window may be cut before a tick records it.
			if up := windows["up"]; slices.IsSorted(up) && !slices.ContainsFunc(up, func(w int) bool { return w < firstSegments*smallestMSS }) {
				t.Errorf("nothing cut the upload's window: %v", slices.Compact(windows["up"]))
			}
		})
	}
}

// recordedWindows lists each direction's windows in order.
func recordedWindows(t *testing.T, file string) map[string][]int {
	text, err := os.ReadFile(file)
	must(t, err)
	windows := map[string][]int{}
	for line := range bytes.Lines(text) {
		var tick struct {
			Direction string
			Flows     []struct {
				Window int `json:"window_bytes"`
			}
		}
		must(t, json.Unmarshal(line, &tick))
		for _, flow := range tick.Flows {
			windows[tick.Direction] = append(windows[tick.Direction], flow.Window)
		}
	}
	return windows
}

// expectLinkLegController checks the gateway's socket that faces the server.
func (r *rig) expectLinkLegController(name string) {
	r.t.Helper()
	server := "[" + wan.host(r.path.family).String() + "]"
	info := r.ss("-Htni", "state", "established", "dst", server)
	if !slices.Contains(strings.Fields(info), name) {
		r.t.Fatalf("the link leg does not run %s:\n%s", name, info)
	}
}
