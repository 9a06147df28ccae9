package wire

import (
	"cmp"
	"fmt"
	"time"
)

func (s Stream) raw() *rawKey {
	raw := s.Key.raw()
	raw.Protocol, raw.StreamFrom = s.Protocol, uint16(s.From)
	return raw
}

// joinShaper registers the veth last, so that no packet finds it without its programs.
func (s *steerer) joinShaper(veth, mtu uint32) error {
	s.mu.Lock()
	s.settings.ShaperMtu = mtu
	s.mu.Unlock()
	err := cmp.Or(
		s.attach(hook{veth, ingress}, s.current(afterQueue)),
		s.wire.Do(func() error { return s.attach(hook{ShaperIndex, ingress}, s.current(beforeQueue)) }))
	if err == nil {
		err = s.maps[steerMapVeths].Put(uint32(2*mostLinks), veth)
	}
	if err != nil {
		return fmt.Errorf("cannot steer the shaper: %w", err)
	}
	return nil
}

// followCarrier leaves the programs on a former carrier, where they take nothing.
func (s *steerer) followCarrier(at *slot) error {
	var key steerCarrier
	var number uint32
	carriers, wanted := s.maps[steerMapCarriers], steerCarrier{Ifindex: at.carrier.Index, Vlan: uint32(at.carrier.VLAN)}
	for entries := carriers.Iterate(); entries.Next(&key, &number); {
		if number == uint32(at.number) && key != wanted {
			_ = carriers.Delete(&key)
			break
		}
	}
	if wanted.Ifindex == 0 {
		return nil
	}
	return cmp.Or(
		s.attach(hook{wanted.Ifindex, ingress}, s.current(onCarrier+int(Far))),
		s.attach(hook{wanted.Ifindex, egress}, s.current(onCarrier+int(Near))),
		carriers.Put(&wanted, uint32(at.number)))
}

func (s *steerer) Divert(stream Stream, id, class uint16) error {
	if err := s.maps[steerMapStreams].Put(uint32(id), &steerStream{Class: class, From: uint16(stream.From)}); err != nil {
		return err
	}
	return s.maps[steerMapDiverted].Put(stream.raw(), uint32(id))
}

func (s *steerer) Restore(stream Stream) { _ = s.maps[steerMapDiverted].Delete(stream.raw()) }

func (s *steerer) RestoreAll() {
	var first rawKey
	for diverted := s.maps[steerMapDiverted]; diverted.NextKey(nil, &first) == nil; {
		if diverted.Delete(&first) != nil {
			return
		}
	}
}

func (s *steerer) LeaseShaper(period time.Duration) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.settings.ShapingUntil = now() + uint64(period)
	return s.maps[steerMapSettings].Put(uint32(0), &s.settings)
}
