package wire

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// offerLife lets a backlog pass, which would open connections that their initiators have given up.
const offerLife = time.Second

// rawKey is struct key of bpf/maps.h.
type rawKey struct {
	Addresses      [2][16]byte
	Ports          [2][2]byte
	Protocol, Slot uint8
	StreamFrom     uint16
}

func (k Key) raw() *rawKey {
	raw := &rawKey{Protocol: unix.IPPROTO_TCP, Slot: k.Slot}
	for side, end := range k.Ends {
		raw.Addresses[side] = end.Addr().As16()
		binary.BigEndian.PutUint16(raw.Ports[side][:], end.Port())
	}
	return raw
}

func (r *rawKey) key() Key {
	k := Key{Slot: r.Slot}
	for side := range k.Ends {
		k.Ends[side] = netip.AddrPortFrom(netip.AddrFrom16(r.Addresses[side]).Unmap(), binary.BigEndian.Uint16(r.Ports[side][:]))
	}
	return k
}

// now reads the programs' clock.
func now() uint64 {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC_COARSE, &t) // every kernel has it
	return uint64(t.Nano())
}

func (s *steerer) Renew() error { return s.setLease(now()) }

func (s *steerer) Revoke() { _ = s.setLease(0) } // at worst the lease runs out

func (s *steerer) setLease(renewedAt uint64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.settings.RenewedAt = renewedAt
	return s.maps[steerMapSettings].Put(uint32(0), &s.settings)
}

func (s *steerer) Claim(key Key, seq uint32, id uint64) error {
	var flow steerFlow
	raw := key.raw()
	isFresh := func() bool {
		return s.maps[steerMapRecent].Lookup(raw, &flow) == nil && State(flow.State) == offered && flow.Seq == seq && now() < flow.At+uint64(offerLife)
	}
	if !isFresh() {
		return ErrLate
	}
	flow.State, flow.Id = uint8(Dialing), id
	if err := s.maps[steerMapFlows].Put(raw, &flow); err != nil {
		return fmt.Errorf("cannot steer one more connection: %w", err)
	}
	// A freeze just now would have let a repeat pass.
	if !isFresh() {
		_ = s.maps[steerMapFlows].Delete(raw)
		return ErrLate
	}
	return nil
}

func (s *steerer) Pass(key Key) { s.unclaim(key, offered) }

func (s *steerer) Release(key Key) { s.unclaim(key, closed) }

// unclaim moves an entry to the map that forgets by itself. The offer of a later SYN
// with the same addresses stays there.
func (s *steerer) unclaim(key Key, state State) {
	var flow, later steerFlow
	raw, recent := key.raw(), s.maps[steerMapRecent]
	if s.maps[steerMapFlows].Lookup(raw, &flow) != nil {
		return
	}
	if recent.Lookup(raw, &later) != nil || later.Seq == flow.Seq || State(later.State) != offered {
		if State(flow.State) != Overtaken {
			flow.State, flow.Signs = uint8(state), 0
		}
		flow.At = now()
		_ = recent.Put(raw, &flow) // it makes room
	}
	_ = s.maps[steerMapFlows].Delete(raw)
}

func (s *steerer) LookUp(key Key) Flow {
	var flow steerFlow
	if raw := key.raw(); s.maps[steerMapFlows].Lookup(raw, &flow) != nil {
		_ = s.maps[steerMapRecent].Lookup(raw, &flow) // then it is unknown
	}
	return Flow{State(flow.State), Signs(flow.Signs)}
}

func (s *steerer) Claims() (keys []Key) {
	var raw rawKey
	var flow steerFlow
	for entries := s.maps[steerMapFlows].Iterate(); entries.Next(&raw, &flow); {
		keys = append(keys, raw.key())
	}
	return keys
}

func (s *steerer) Woken(visit func(id uint64)) (complete bool) {
	queue := s.maps[steerMapWoken]
	// A full queue drops its oldest.
	for range queue.MaxEntries() {
		var id uint64
		if queue.LookupAndDelete(nil, &id) != nil {
			return true
		}
		visit(id)
	}
	return false
}
