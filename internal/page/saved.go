package page

import (
	"encoding/binary"
	"errors"
	"time"
)

// savedVersion rises with any change to what save writes. A history of another is dropped.
const savedVersion = 3

type savedHead struct {
	Version, Links  uint32
	Elapsed         time.Duration
	WrittenUnixNano int64
}

// savedPast is followed by the link's name, and the slots of each ring.
type savedPast struct {
	NameLength uint16
	Latest     [len(spans)]int64
}

// save writes the history for the daemon that takes over.
func (h *history) save(now time.Time) []byte {
	h.mu.Lock()
	defer h.mu.Unlock()
	// Append fails only for types of no fixed size.
	saved, _ := binary.Append(nil, binary.BigEndian, savedHead{savedVersion, uint32(len(h.pasts)), now.Sub(h.origin), now.UnixNano()})
	for _, p := range h.pasts {
		saved, _ = binary.Append(saved, binary.BigEndian, savedPast{uint16(len(p.link)), [...]int64{p.rings[live].latest, p.rings[day].latest}})
		saved = append(saved, p.link...)
		for _, r := range p.rings {
			saved, _ = binary.Append(saved, binary.BigEndian, r.slots)
		}
	}
	return saved
}

var errOtherHistory = errors.New("the history is of another version")

func loadHistory(saved []byte, now time.Time) (*history, error) {
	var head savedHead
	read, err := binary.Decode(saved, binary.BigEndian, &head)
	if err != nil || head.Version != savedVersion || head.Elapsed < 0 {
		return nil, errOtherHistory
	}
	underway := min(max(now.Sub(time.Unix(0, head.WrittenUnixNano)), 0), time.Minute)
	h, rest := newHistory(now.Add(-head.Elapsed-underway)), saved[read:]
	for range head.Links {
		var p *past
		if p, rest = loadPast(rest); p == nil {
			return nil, errOtherHistory
		}
		h.pasts = append(h.pasts, p)
	}
	if len(rest) > 0 {
		return nil, errOtherHistory
	}
	return h, nil
}

// loadPast returns nil for what save cannot have written.
func loadPast(saved []byte) (p *past, rest []byte) {
	var head savedPast
	read, err := binary.Decode(saved, binary.BigEndian, &head)
	nameEnd := read + int(head.NameLength)
	if err != nil || nameEnd > len(saved) {
		return nil, nil
	}
	p, rest = newPast(string(saved[read:nameEnd])), saved[nameEnd:]
	for i, latest := range head.Latest {
		if read, err = binary.Decode(rest, binary.BigEndian, p.rings[i].slots); err != nil || latest < 0 {
			return nil, nil
		}
		p.rings[i].latest, rest = latest, rest[read:]
	}
	return p, rest
}
