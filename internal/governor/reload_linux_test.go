package governor

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"headgate/cc"
	"headgate/internal/subscriber"
)

// BenchmarkReload reads and applies a list whose subscribers all have controllers, with 25 on a sector and 10 sectors on a site.
func BenchmarkReload(b *testing.B) {
	for _, count := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			var list, tree strings.Builder
			list.WriteString("Circuit ID,Circuit Name,Device ID,Parent Node,IPv4,IPv6,Download Min Mbps,Upload Min Mbps,Download Max Mbps,Upload Max Mbps\n")
			for i := range count {
				fmt.Fprintf(&list, "%d,\"Mühlweg %[1]d, Oakby\",%[1]d,sector %d,10.%d.%d.%d,2001:db8:%x:%x00::/56,5,1,50,10\n", i, i/25, i>>16, i>>8&0xff, i&0xff, i>>8, i&0xff)
			}
			const rates = `"downloadBandwidthMbps": 500, "uploadBandwidthMbps": 100`
			for site := range count / 250 {
				var sectors []string
				for i := range 10 {
					sectors = append(sectors, fmt.Sprintf(`"sector %d": {%s}`, 10*site+i, rates))
				}
				fmt.Fprintf(&tree, `,"site %d": {%s, "children": {%s}}`, site, rates, strings.Join(sectors, ",\n"))
			}
			listPath, treePath := filepath.Join(b.TempDir(), "list.csv"), filepath.Join(b.TempDir(), "network.json")
			_ = os.WriteFile(listPath, []byte(list.String()), 0o600)
			_ = os.WriteFile(treePath, []byte("{"+tree.String()[1:]+"}"), 0o600)
			read := func() *subscriber.Directory {
				network, err := subscriber.ReadNetwork(treePath)
				if err != nil {
					b.Fatal(err)
				}
				list, err := subscriber.ReadList(listPath, network)
				if err != nil {
					b.Fatal(err)
				}
				directory := subscriber.NewDirectory(nil, subscriber.DefaultDelegation, list.Entries)
				directory.Nodes = network.Nodes
				return directory
			}
			knee, _ := cc.Lookup("knee")
			g := New(Config{Subscribers: read(), Idle: time.Hour, Algorithm: knee}, &kernel{epoch: time.Now()})
			for _, entry := range g.config.Subscribers.Listed() {
				g.activate(g.lineFor(entry.Key()))
			}
			var locked time.Duration
			for b.Loop() {
				directory, began := read(), time.Now()
				g.Regroup(directory, time.Hour)
				locked += time.Since(began)
			}
			if active, _ := g.Effort(); active != count {
				b.Fatalf("%d have kept their controllers", active)
			}
			b.ReportMetric(locked.Seconds()*1000/float64(b.N), "locked-ms/op")
		})
	}
}
