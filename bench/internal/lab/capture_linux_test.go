package lab

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/gopacket/pcapgo"
)

func TestACaptureIsBoundedAndInOrder(t *testing.T) {
	const snap, limit = 100, fileHeader + 3*(recordHeader+100) + 99
	prefix := filepath.Join(t.TempDir(), "run")
	c, err := Capture{Prefix: prefix, Snap: snap}.open("end", limit)
	if err != nil {
		t.Fatal(err)
	}
	// The last is small enough for the room that is left, but would come after a gap.
	for _, frame := range []struct{ second, size int }{{2, 1500}, {1, 100}, {3, 1500}, {4, 1500}, {5, 60}} {
		c.add(bytes.Repeat([]byte{byte(frame.second)}, frame.size), int64(frame.second)*1e9)
	}
	if missed, err := c.save(); missed != 2 || err != nil {
		t.Fatalf("missed %d, %v", missed, err)
	}
	saved, err := os.ReadFile(prefix + "-end.pcap")
	if err != nil || len(saved) > limit {
		t.Fatalf("%d bytes, %v", len(saved), err)
	}
	reader, err := pcapgo.NewReader(bytes.NewReader(saved))
	if err != nil {
		t.Fatal(err)
	}
	var got [][4]int
	for data, info, err := reader.ReadPacketData(); err == nil; data, info, err = reader.ReadPacketData() {
		got = append(got, [4]int{int(info.Timestamp.Unix()), int(data[snap-1]), len(data), info.Length})
	}
	if want := [][4]int{{1, 1, snap, 100}, {2, 2, snap, 1500}, {3, 3, snap, 1500}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
