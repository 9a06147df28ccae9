package wire

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"headgate/internal/iface"
)

// mostFlows bounds the claims. Only those in use take memory, beside 16 bytes for each
// in the hash table, so it is one for each memoryPerFlow.
const mostFlows, memoryPerFlow = 1 << 20, 16 << 10

// A SYN that passes needs its offer to be remembered, so there are at least twice as many
// of those as the queue holds. They take 250 bytes each from the start.
const leastRecent, mostRecent, flowsPerRecent = 1 << 13, 1 << 15, 8

// The order of a wire's files: the namespace, the maps, and then the programs of each
// daemon whose own differed from those before.
var (
	mapNames     = []string{steerMapFlows, steerMapRecent, steerMapFragments, steerMapSettings, steerMapLinks, steerMapDevices, steerMapVeths, steerMapWoken, steerMapDiverted, steerMapStreams, steerMapCarriers, steerMapUnparsed}
	programNames = []string{
		steerProgHeadgateOut, steerProgHeadgateIn, steerProgHeadgateInner, steerProgHeadgateOuter,
		steerProgHeadgateCarrierOut, steerProgHeadgateCarrierIn, steerProgHeadgateQueue, steerProgHeadgateDequeued,
	}
)

// The places of the programs among programNames. A Side is added to the first three.
const onLink, onVeth, onCarrier, beforeQueue, afterQueue = 0, 2, 4, 6, 7

// steerer attaches by the programs of bpf/steer.c.
type steerer struct {
	wire     *Wire
	maps     map[string]*ebpf.Map
	programs []*ebpf.Program
	refusals map[hook]refusal

	mu       sync.Mutex
	settings steerSettings
}

func newAttachment(w *Wire, files []int) (attachment, error) {
	if isInLab() {
		return newLab(w)
	}
	s := &steerer{wire: w, maps: map[string]*ebpf.Map{}, refusals: map[hook]refusal{}}
	if err := s.load(files); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func programsOf(files []int) (programs []*ebpf.Program, _ error) {
	for _, fd := range files {
		program, err := ebpf.NewProgramFromFD(fd)
		if err != nil {
			return programs, fmt.Errorf("cannot take on a steering program: %w", err)
		}
		programs = append(programs, program)
	}
	return programs, nil
}

func (s *steerer) load(files []int) error {
	spec, err := loadSteer()
	if err != nil {
		return err
	}
	if files != nil {
		for i, name := range mapNames {
			if s.maps[name], err = ebpf.NewMapFromFD(files[i]); err != nil {
				return fmt.Errorf("cannot take on the map %s: %w", name, err)
			}
		}
		if s.programs, err = programsOf(files[len(mapNames):]); err != nil {
			return err
		}
		for name, m := range s.maps {
			spec.Maps[name].MaxEntries = m.MaxEntries()
		}
	} else {
		var system unix.Sysinfo_t
		_ = unix.Sysinfo(&system)                                                                  // it fails only for a bad pointer
		flows := uint32(min(uint64(system.Totalram)*uint64(system.Unit)/memoryPerFlow, mostFlows)) //nolint:unconvert // it has 32 bits on a router
		spec.Maps[steerMapFlows].MaxEntries, spec.Maps[steerMapRecent].MaxEntries = flows, min(max(flows/flowsPerRecent, leastRecent), mostRecent)
	}
	if !s.hasProgramsOf(spec) {
		if err := s.loadPrograms(spec); err != nil {
			return err
		}
	}
	if err := s.maps[steerMapSettings].Lookup(uint32(0), &s.settings); err != nil {
		return err
	}
	// Another gateway on this machine must not take our tag for its own.
	s.settings.Tag, s.settings.Marks = cmp.Or(s.settings.Tag, 1<<15|rand.Uint32N(1<<11)<<4), uint32(s.wire.marks)
	return nil
}

// hasProgramsOf spares a restart the verifier's time.
func (s *steerer) hasProgramsOf(spec *ebpf.CollectionSpec) bool {
	if len(s.programs) == 0 {
		return false
	}
	for i, name := range programNames {
		info, err := s.current(i).Info()
		if err != nil || spec.Programs[name].Compatible(info) != nil {
			return false
		}
	}
	return true
}

func (s *steerer) loadPrograms(spec *ebpf.CollectionSpec) error {
	options := ebpf.CollectionOptions{MapReplacements: s.maps}
	loaded, err := ebpf.NewCollectionWithOptions(spec, options)
	if _, refused := errors.AsType[*ebpf.VerifierError](err); refused && spec.Variables[steerVarHasIpsec].Set(uint32(0)) == nil {
		loaded, err = ebpf.NewCollectionWithOptions(spec, options)
	}
	if err != nil {
		return missing("a kernel with CONFIG_BPF_SYSCALL and CONFIG_NET_CLS_BPF", err)
	}
	defer loaded.Close()
	for _, name := range mapNames {
		if s.maps[name] == nil {
			s.maps[name] = loaded.DetachMap(name)
		}
	}
	for _, name := range programNames {
		s.programs = append(s.programs, loaded.DetachProgram(name))
	}
	return nil
}

func (s *steerer) current(place int) *ebpf.Program {
	return s.programs[len(s.programs)-len(programNames)+place]
}

func (s *steerer) files() (files []int) {
	for _, name := range mapNames {
		files = append(files, s.maps[name].FD())
	}
	for _, program := range s.programs {
		files = append(files, program.FD())
	}
	return files
}

func (s *steerer) join(slot *slot) error {
	for side, veth := range slot.veths {
		number := Port{slot.number, Side(side)}.number()
		if gone := slot.replaced[side]; gone != veth {
			_ = s.maps[steerMapDevices].Delete(gone) // at first there is none
		}
		if err := errors.Join(s.maps[steerMapDevices].Put(veth, number), s.maps[steerMapVeths].Put(number, veth)); err != nil {
			return fmt.Errorf("cannot register a veth: %w", err)
		}
	}
	return nil
}

func flag(on bool) uint8 {
	if on {
		return 1
	}
	return 0
}

// follow offers no SYN until the programs of a link and its veths are in place.
func (s *steerer) follow(at *slot) error {
	var was steerLink
	links, devices, index := s.maps[steerMapLinks], s.maps[steerMapDevices], at.device.index
	if err := links.Lookup(uint32(at.number), &was); err != nil {
		return err
	}
	link := steerLink{Ifindex: index, HasEthernet: flag(at.device.hasEthernet), IsBridged: flag(at.device.bridge != nil), RefusesQuic: flag(at.RefusesQUIC)}
	copy(link.BridgeMac[:], at.device.bridge)
	if was.Ifindex != index {
		if !slices.ContainsFunc(s.wire.slots, func(other *slot) bool { return other.device.index == was.Ifindex }) {
			_ = devices.Delete(was.Ifindex)
			_, _ = detach(was.Ifindex, s.programs) // unless it was renamed, the device has gone
		}
		if err := links.Put(uint32(at.number), &link); err != nil {
			return err
		}
	}
	err := cmp.Or(
		s.attach(hook{at.veths[Near], ingress}, s.current(onVeth+int(Near))),
		s.attach(hook{at.veths[Far], ingress}, s.current(onVeth+int(Far))))
	if err != nil || index == 0 {
		return err
	}
	err = cmp.Or(
		devices.Put(index, Port{Slot: at.number}.number()),
		s.attach(hook{index, ingress}, s.current(onLink+int(Far))),
		s.attach(hook{index, egress}, s.current(onLink+int(Near))))
	link.Catches = flag(at.catches && err == nil)
	// Without its carrier a link is still shaped, but for what the flowtable takes.
	if s.followCarrier(at) != nil {
		at.carrier = iface.Carrier{}
	}
	link.HasCarrier, link.IsPppoe = uint16(flag(at.carrier.Index != 0)), uint16(flag(at.carrier.IsPPPoE))
	return errors.Join(err, links.Put(uint32(at.number), &link))
}

func (s *steerer) unparsed(slot uint8) map[string]uint64 {
	var sum steerUnparsed
	var byCPU []steerUnparsed
	_ = s.maps[steerMapUnparsed].Lookup(uint32(slot), &byCPU) // then there are none
	for _, c := range byCPU {
		sum.Pppoe, sum.Mpls, sum.Tags, sum.Other = sum.Pppoe+c.Pppoe, sum.Mpls+c.Mpls, sum.Tags+c.Tags, sum.Other+c.Other
	}
	return map[string]uint64{"pppoe": sum.Pppoe, "mpls": sum.Mpls, "tags": sum.Tags, "other": sum.Other}
}

func (s *steerer) remove() error {
	_, err := detachAll(s.programs)
	return err
}

func (s *steerer) close() {
	for _, m := range s.maps {
		_ = m.Close()
	}
	for _, program := range s.programs {
		_ = program.Close()
	}
}
