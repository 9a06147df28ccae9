package cc

import (
	"fmt"
	"regexp"
	"strings"
	"time"
)

// Algorithm is a way to run the link leg of split connections.
type Algorithm struct {
	// Name is the canonical spelling of what was looked up.
	Name string
	// New makes the controller for one direction of one bottleneck. It is nil if
	// the algorithm leaves the link leg to the kernel.
	New func(Direction, Limits) Controller
	// Kernel names the kernel's own controller for an ungoverned link leg. Empty
	// means the system's default.
	Kernel string
}

// Limits are a user's optional settings for one direction. Zero means not set.
// Per-flow algorithms ignore them.
type Limits struct {
	// Target is the queueing delay to aim at.
	Target time.Duration
	// Ceiling is the highest rate to use.
	Ceiling float64
}

var governing = map[string]func(Direction, Limits) Controller{
	"knee":  newKnee,
	"bfa":   perFlow(newBFA),
	"sweet": perFlow(newSweet),
}

// The kernel keeps 15 characters of a controller's name.
var kernelName = regexp.MustCompile(`^[a-z0-9_-]{1,15}$`)

// Lookup finds an algorithm by the name that a user gives it, in any letter
// case: knee, bfa, sweet, kernel or kernel:NAME.
func Lookup(name string) (Algorithm, error) {
	canonical := strings.ToLower(strings.TrimSpace(name))
	family, option, hasOption := strings.Cut(canonical, ":")
	create, governs := governing[family]
	switch {
	case governs && hasOption:
		return Algorithm{}, fmt.Errorf("controller %s takes no options: drop %q", family, ":"+option)
	case governs:
		return Algorithm{Name: canonical, New: create}, nil
	case family != "kernel":
		return Algorithm{}, fmt.Errorf("unknown controller %q: choose knee, bfa, sweet, kernel or kernel:NAME", name)
	case hasOption && !kernelName.MatchString(option):
		return Algorithm{}, fmt.Errorf("%q cannot name a kernel controller: use one such as kernel:cubic or kernel:bbr", option)
	}
	return Algorithm{Name: canonical, Kernel: option}, nil
}
