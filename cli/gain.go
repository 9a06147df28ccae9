package cli

import "headgate/bench/gain"

type gainCommand struct {
	gain.Options `embed:""`
}
