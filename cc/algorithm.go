package cc

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Algorithm is a way to run the link leg of split connections.
type Algorithm struct {
	// Name is the canonical spelling of what was looked up, with its options.
	Name string
	// New makes the controller for one direction of one bottleneck. It is nil if
	// the algorithm leaves the link leg to the kernel.
	New func(Direction, Limits) Controller
	// NewSender starts one flow, for a caller that sees each acknowledgement. It is
	// nil unless the algorithm is a FlowAlgorithm.
	NewSender func() *Sender
	// Kernel names the kernel's own controller for an ungoverned link leg. Empty
	// means the system's default.
	Kernel string
	// Shapes says that the algorithm also governs traffic that is not split.
	Shapes bool
}

// TakesLimits says whether the algorithm governs a link as a whole, and so is given Limits.
func (a Algorithm) TakesLimits() bool { return a.New != nil && a.NewSender == nil }

// Limits are a user's optional settings for one direction. Zero means not set.
// Per-flow algorithms ignore them.
type Limits struct {
	// Target is the queueing delay to aim at.
	Target time.Duration
	// Ceiling is the highest rate to use.
	Ceiling float64
}

// maker has flow or link set.
type maker struct {
	shapes bool
	flow   func(*Options) FlowAlgorithm
	link   func(Direction, Limits, *Options) Controller
}

var registry = map[string]maker{
	"knee":     {shapes: true, link: func(d Direction, l Limits, _ *Options) Controller { return newKnee(d, l) }},
	"africa":   {flow: newAfrica},
	"bfa":      {flow: newBFA},
	"freedrop": {flow: newFreeDrop},
	"hstcp":    {flow: newHSTCP},
	"reno":     {flow: newReno},
	"scalable": {flow: newScalable},
	"sweet":    {flow: newSweet},
}

var (
	// The kernel keeps 15 characters of a controller's name.
	kernelName = regexp.MustCompile(`^[a-z0-9_-]{1,15}$`)
	ownName    = regexp.MustCompile(`^[a-z][a-z0-9_-]*$`)
)

// RegisterFlow adds an algorithm that treats each flow alone. Call it from an
// init function. It panics if the name is taken, or is not a lower-case word.
// create is called for each flow, and to check the user's options.
func RegisterFlow(name string, create func(*Options) FlowAlgorithm) {
	register(name, maker{flow: create})
}

// RegisterLink is like RegisterFlow, for an algorithm that sees all the flows of
// a bottleneck. create is called for each direction, and to check the options.
func RegisterLink(name string, create func(Direction, Limits, *Options) Controller) {
	register(name, maker{link: create})
}

func register(name string, m maker) {
	_, taken := registry[name]
	switch {
	case !ownName.MatchString(name):
		panic(fmt.Sprintf("cc: %q cannot name a controller: start with a to z, and go on with those, digits, - or _", name))
	case taken || name == "kernel" || name == "passthrough":
		panic(fmt.Sprintf("cc: the name %q is taken: choose another", name))
	case m.flow == nil && m.link == nil:
		panic(fmt.Sprintf("cc: the controller %q has a nil constructor", name))
	}
	registry[name] = m
}

// Names lists the registered algorithms in alphabetical order.
func Names() []string { return slices.Sorted(maps.Keys(registry)) }

// Lookup finds an algorithm as a user writes it, in any letter case: NAME,
// NAME:OPTION=VALUE,OPTION=VALUE, kernel or kernel:NAME.
func Lookup(name string) (Algorithm, error) {
	family, rest, hasRest := strings.Cut(strings.ToLower(name), ":")
	family, rest = strings.TrimSpace(family), strings.TrimSpace(rest)
	m, registered := registry[family]
	switch {
	case registered:
		return m.configure(family, rest, hasRest)
	case family != "kernel":
		return Algorithm{}, fmt.Errorf("unknown controller %q: choose %s, kernel or kernel:NAME", name, strings.Join(Names(), ", "))
	case !hasRest:
		return Algorithm{Name: family}, nil
	case !kernelName.MatchString(rest):
		return Algorithm{}, fmt.Errorf("%q cannot name a kernel controller: use one such as kernel:cubic or kernel:bbr", rest)
	}
	return Algorithm{Name: family + ":" + rest, Kernel: rest}, nil
}

func (m maker) configure(family, list string, hasList bool) (Algorithm, error) {
	algorithm, trial := Algorithm{Name: family, Shapes: m.shapes}, &Options{}
	if hasList {
		trial.given = splitOptions(list)
		algorithm.Name += ":" + joinOptions(trial.given)
	}
	options := func() *Options { return &Options{given: trial.given} }
	if m.flow != nil {
		m.flow(trial)
		algorithm.NewSender = func() *Sender { return newSender(m.flow(options())) }
		algorithm.New = func(Direction, Limits) Controller { return newFlowByFlow(algorithm.NewSender) }
	} else {
		m.link(Up, Limits{}, trial)
		m.link(Down, Limits{}, trial)
		algorithm.New = func(d Direction, l Limits) Controller { return m.link(d, l, options()) }
	}
	if len(trial.asked) == 0 && hasList {
		return Algorithm{}, fmt.Errorf("controller %s takes no options: drop %q", family, ":"+list)
	}
	if err := trial.check(); err != nil {
		return Algorithm{}, fmt.Errorf("controller %s: %w", family, err)
	}
	return algorithm, nil
}
