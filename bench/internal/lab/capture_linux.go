package lab

import (
	"bufio"
	"cmp"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
)

const (
	// largestCapture bounds each file, and the memory that holds it.
	largestCapture = 128 << 20
	fileHeader     = 24
	recordHeader   = 16
	leastFrame     = 14 + 20 + 8
)

// Capture says where to keep the packets that pass the two ends of the link.
type Capture struct {
	Prefix string // of the files' paths, or empty for no capture
	Snap   int    // how many bytes of each frame to keep
}

// capture holds one end's frames in memory until the run is over, because a write could stall the link.
// A nil capture keeps nothing.
type capture struct {
	file    *os.File
	snap    int
	room    int // left in the file
	bytes   []byte
	records []record
	missed  int
}

type record struct {
	at            int64 // Unix nanoseconds
	start, length int32
}

// open returns nil if no capture is wanted.
func (c Capture) open(end string, limit int) (*capture, error) {
	if c.Prefix == "" {
		return nil, nil
	}
	file, err := os.Create(c.Prefix + "-" + end + ".pcap")
	if err != nil {
		return nil, err
	}
	// Growing would stall the link too, and pages cost nothing until they are used.
	return &capture{
		file: file, snap: c.Snap, room: limit - fileHeader,
		bytes: make([]byte, 0, limit), records: make([]record, 0, limit/(recordHeader+leastFrame)),
	}, nil
}

func (c *capture) add(frame []byte, at int64) {
	if c == nil {
		return
	}
	kept := frame[:min(len(frame), c.snap)]
	if c.room -= recordHeader + len(kept); c.room < 0 {
		c.missed++
		return
	}
	c.records = append(c.records, record{at: at, start: int32(len(c.bytes)), length: int32(len(frame))})
	c.bytes = append(c.bytes, kept...)
}

// save writes the file, and returns how many frames did not fit.
func (c *capture) save() (missed int, err error) {
	if c == nil {
		return 0, nil
	}
	// A frame is read some time after it arrives, and others may be delivered meanwhile.
	slices.SortStableFunc(c.records, func(a, b record) int { return cmp.Compare(a.at, b.at) })
	buffered := bufio.NewWriter(c.file)
	writer := pcapgo.NewWriter(buffered)
	err = writer.WriteFileHeader(uint32(c.snap), layers.LinkTypeEthernet)
	for i := 0; i < len(c.records) && err == nil; i++ {
		r := c.records[i]
		kept := c.bytes[r.start:][:min(int(r.length), c.snap)]
		err = writer.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(0, r.at), CaptureLength: len(kept), Length: int(r.length)}, kept)
	}
	return c.missed, errors.Join(cmp.Or(err, buffered.Flush()), c.file.Close())
}
