// Package seeded has the property tests that import it draw the same cases on every run.
package seeded

import (
	"flag"

	_ "pgregory.net/rapid" // defines the flags
)

func init() {
	// A -rapid.seed on the command line is parsed later, and wins.
	_, _ = flag.Set("rapid.seed", "1"), flag.Set("rapid.nofailfile", "true")
}
