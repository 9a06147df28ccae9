package load

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"sync"
	"testing"
	"testing/iotest"
	"time"
)

func TestAnAllowanceIsNeverOverdrawn(t *testing.T) {
	whole := NewAllowance(1000, nil)
	small, large := NewAllowance(100, whole), NewAllowance(5000, whole)
	var takers sync.WaitGroup
	for _, a := range []*Allowance{small, large, large, large} {
		takers.Go(func() {
			for more := true; more; {
				more = a.Take(10)
			}
		})
	}
	takers.Wait()
	if small.Used() > 100 || small.Used()+large.Used() != whole.Used() || whole.Used() != 1000 || !small.Exhausted() || !large.Exhausted() {
		t.Errorf("%d and %d were taken, of %d in all", small.Used(), large.Used(), whole.Used())
	}
}

func TestAMeterKeepsToItsRun(t *testing.T) {
	m := NewMeter(2, time.Second, 2*time.Second)
	for at := -time.Second; at < 3*time.Second; at += 100 * time.Microsecond {
		m.Count(1, at, 1)
		m.delay(at, at)
	}
	r := m.Reading()
	if len(r.Flows[0]) != 0 || len(r.Flows[1]) != 20 || r.Bytes(0, 99) != 20000 || r.Bytes(3, 4) != 1000 || len(m.delays) != keptDelays {
		t.Errorf("the reading is %+v, from %d delays", r, len(m.delays))
	}
	if (r.DelayP50-1500*time.Millisecond).Abs() > 20*time.Millisecond || (r.DelayP95-1950*time.Millisecond).Abs() > 20*time.Millisecond {
		t.Errorf("delays from 1 to 2 s have the percentiles %v and %v", r.DelayP50, r.DelayP95)
	}
}

func TestAWriteIsTimedByTheStampOfTheNextHoweverItIsRead(t *testing.T) {
	const chunk = 20
	var sent []byte
	for _, stamp := range []time.Duration{0, time.Minute, 2 * time.Minute, 3 * time.Minute} {
		sent = append(binary.BigEndian.AppendUint64(sent, uint64(stamp)), make([]byte, chunk-stampSize)...)
	}
	for _, from := range []io.Reader{bytes.NewReader(sent), iotest.OneByteReader(bytes.NewReader(sent)), iotest.HalfReader(bytes.NewReader(sent))} {
		m := NewMeter(1, 0, time.Hour)
		err := Receive(from, chunk, Now()-10*time.Minute, m, 0, NewAllowance(1000, nil))
		r := m.Reading()
		if !errors.Is(err, io.EOF) || r.Bytes(0, 1e5) != 4*chunk || r.DelayP50.Round(time.Minute) != 8*time.Minute || r.DelayP95.Round(time.Minute) != 9*time.Minute {
			t.Errorf("%d bytes, with the delays %v (error: %v)", r.Bytes(0, 1e5), m.delays, err)
		}
	}
}
