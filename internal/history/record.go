package history

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math"
	"time"

	"headgate/internal/status"
)

// record is one step of a subscriber or a node. Its fields, in little-endian order and
// followed by their CRC-32, are version 1 of the format.
type record struct {
	Key uint64
	// Step counts those since 1970.
	Step                    uint32
	Busy, Slow, Passthrough uint16
	Down, Up                recordDirection
}

// recordDirection is a status.UsageDirection in less space.
type recordDirection struct {
	Bytes, Peak, Rate, Delay, Worst, Loss float32
	Measured                              uint16
}

const (
	recordSize  = 74
	stepSeconds = int64(status.UsageStep / time.Second)
)

func (d recordDirection) usage() status.UsageDirection {
	return status.UsageDirection{
		Bytes: float64(d.Bytes), Peak: float64(d.Peak), Rate: float64(d.Rate), Delay: float64(d.Delay), Worst: float64(d.Worst), Loss: float64(d.Loss), Measured: int(d.Measured),
	}
}

func (d *recordDirection) add(more status.UsageDirection) {
	sum := d.usage()
	sum.Add(more)
	*d = recordDirection{float32(sum.Bytes), float32(sum.Peak), float32(sum.Rate), float32(sum.Delay), float32(sum.Worst), float32(sum.Loss), uint16(sum.Measured)}
}

func (r *record) addSample(s status.Sample, isPassthrough bool) {
	seconds := uint16(min(max(math.Round(s.Seconds), 1), longestSecond))
	if r.Busy += seconds; isPassthrough {
		r.Passthrough += seconds
	}
	if max(s.Down.Delay, s.Up.Delay) >= status.HighDelay {
		r.Slow += seconds
	}
	usageOf := func(d status.SampleDirection) status.UsageDirection {
		u := status.UsageDirection{Bytes: d.Throughput * s.Seconds / bitsPerByte, Peak: d.Throughput, Rate: d.Rate, Delay: d.Delay, Worst: d.Delay, Loss: d.Loss}
		if d.HasDelay {
			u.Measured = int(seconds)
		}
		return u
	}
	r.Down.add(usageOf(s.Down))
	r.Up.add(usageOf(s.Up))
}

func (r *record) add(later record) {
	r.Busy, r.Slow, r.Passthrough = r.Busy+later.Busy, r.Slow+later.Slow, r.Passthrough+later.Passthrough
	r.Down.add(later.Down.usage())
	r.Up.add(later.Up.usage())
}

func (r *record) usage() status.Usage {
	// Four digits keep the JSON short.
	direction := func(d recordDirection) status.UsageDirection {
		u := d.usage()
		for _, figure := range []*float64{&u.Peak, &u.Rate, &u.Delay, &u.Worst, &u.Loss} {
			*figure = fourDigits(*figure)
		}
		u.Bytes = math.Round(u.Bytes)
		return u
	}
	from := time.Unix(int64(r.Step)*stepSeconds, 0)
	return status.Usage{
		From: from, To: from.Add(status.UsageStep), Busy: int(r.Busy), Slow: int(r.Slow), Passthrough: int(r.Passthrough), Down: direction(r.Down), Up: direction(r.Up),
	}
}

func (r *record) appendTo(data []byte) []byte {
	from := len(data)
	data, _ = binary.Append(data, binary.LittleEndian, r) // its size is fixed
	return binary.LittleEndian.AppendUint32(data, crc32.ChecksumIEEE(data[from:]))
}

// recordsIn finds the whole records that begin with some bytes. It looks at every offset,
// so that damage, or a write that was cut short, loses only the records that it touches.
func recordsIn(data, beginning []byte) (records []record) {
	const summed = recordSize - crc32.Size
	for {
		at := bytes.Index(data, beginning)
		if at < 0 || len(data) < at+recordSize {
			return records
		}
		if data = data[at:]; crc32.ChecksumIEEE(data[:summed]) != binary.LittleEndian.Uint32(data[summed:]) {
			data = data[1:]
			continue
		}
		var r record
		_, _ = binary.Decode(data, binary.LittleEndian, &r) // it is long enough
		records, data = append(records, r), data[recordSize:]
	}
}
