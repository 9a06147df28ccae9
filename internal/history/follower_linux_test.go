package history

import (
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"go.uber.org/zap"

	"headgate/internal/status"
)

func TestOtherFilesOfNamesApplyFromTheNextSecond(t *testing.T) {
	f, folder := Follow(Open("", zap.NewNop())), t.TempDir()
	for _, name := range []string{"laptop", "phone", ""} {
		var files []string
		if name != "" {
			files = []string{filepath.Join(folder, name)}
			if err := os.WriteFile(files[0], []byte("192.0.2.77 "+name+"\n"), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		link := status.Link{Name: "wan0", Hosts: []status.Host{{Address: netip.MustParseAddr("192.0.2.77")}}}
		f.Add(status.Snapshot{Links: []status.Link{link}}, files)
		if f.Describe(&link, status.Query{}); link.Hosts[0].Name != name {
			t.Errorf("the host is called %q, want %q", link.Hosts[0].Name, name)
		}
	}
}
