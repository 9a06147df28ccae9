package wire

import (
	"errors"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
)

// A program goes first on its hook, and stays when its process ends, as the resets of
// that process still need it. From Linux 6.6 tcx does that beside any qdisc. Before,
// it takes a filter on clsact.

const (
	ingress = ebpf.AttachTCXIngress
	egress  = ebpf.AttachTCXEgress
	// ourName begins the name of each program and filter.
	ourName = "headgate"
)

type hook struct {
	device    uint32
	direction ebpf.AttachType
}

func (h hook) opposite() hook { return hook{h.device, ingress + egress - h.direction} }

func (h hook) programs() ([]link.AttachedProgram, error) {
	result, err := link.QueryPrograms(link.QueryOptions{Target: int(h.device), Attach: h.direction})
	if err != nil {
		return nil, err
	}
	return result.Programs, nil
}

func idOf(program *ebpf.Program) ebpf.ProgramID {
	info, err := program.Info()
	if err != nil {
		return 0
	}
	id, _ := info.ID()
	return id
}

func withID(programs []*ebpf.Program, id ebpf.ProgramID) *ebpf.Program {
	if i := slices.IndexFunc(programs, func(p *ebpf.Program) bool { return idOf(p) == id }); i >= 0 {
		return programs[i]
	}
	return nil
}

// attach may be repeated. The program takes the place of an earlier daemon's.
func (s *steerer) attach(h hook, program *ebpf.Program) error {
	attached, err := h.programs()
	if err != nil {
		return s.addFilter(h, program)
	}
	place := link.Head()
	for _, other := range attached {
		if earlier := withID(s.programs, other.ID); earlier == program {
			return nil
		} else if earlier != nil {
			place = link.ReplaceProgram(earlier)
		}
	}
	return link.RawAttachProgram(link.RawAttachProgramOptions{Target: int(h.device), Attach: h.direction, Program: program, Anchor: place})
}

// detach takes the known programs off a device. With none known it goes by their
// names, which takes CAP_SYS_ADMIN.
func detach(device uint32, known []*ebpf.Program) (found bool, err error) {
	for _, h := range []hook{{device, egress}, {device, ingress}} {
		attached, noTCX := h.programs()
		if noTCX != nil {
			return removeFilters(device)
		}
		for _, other := range attached {
			program := withID(known, other.ID)
			if known == nil {
				program = openIfOurs(other.ID)
				defer program.Close()
			}
			if program != nil {
				found, err = true, errors.Join(err, link.RawDetachProgram(link.RawDetachProgramOptions{Target: int(device), Attach: h.direction, Program: program}))
			}
		}
	}
	return found, err
}

func openIfOurs(id ebpf.ProgramID) *ebpf.Program {
	program, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return nil
	}
	if info, err := program.Info(); err == nil && strings.HasPrefix(info.Name, ourName) {
		return program
	}
	_ = program.Close()
	return nil
}

// detachAll leaves the veths' programs, which go with their devices.
func detachAll(known []*ebpf.Program) (found bool, _ error) {
	devices, err := listDevices()
	for name, d := range devices {
		if !vethName.MatchString(name) {
			had, failure := detach(d.index, known)
			found, err = found || had, errors.Join(err, failure)
		}
	}
	return found, err
}
