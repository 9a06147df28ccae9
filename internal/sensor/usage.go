package sensor

import (
	"net/netip"
	"time"

	"headgate/cc"
)

// Usage counts the packets of one flow, split or not, with their headers. Its arrays are
// indexed by cc.Direction.
type Usage struct {
	Ends
	Since time.Duration
	// Bytes are those since the last TakeUsage, and Total all before.
	Bytes, Total [2]uint64
	// Flow is nil for a split connection.
	Flow *Flow
	// Host and LeastRTT are the reader's, once it knows them.
	Host     netip.Addr
	LeastRTT time.Duration
}

// mostUsed bounds the flows that are counted between two calls of TakeUsage.
const mostUsed = 1 << 15

func (s *Sensor) count(u *Usage, d cc.Direction, bytes int) {
	if u.Bytes == [2]uint64{} {
		if len(s.used) >= mostUsed {
			return
		}
		s.used = append(s.used, u)
	}
	u.Bytes[d] += uint64(max(bytes, 1))
}

// TakeUsage visits the flows that have had a packet since the last call.
func (s *Sensor) TakeUsage(visit func(*Usage)) {
	for _, u := range s.used {
		u.Total[0], u.Total[1] = u.Total[0]+u.Bytes[0], u.Total[1]+u.Bytes[1]
		visit(u)
		u.Bytes = [2]uint64{}
	}
	s.used = nil
}
