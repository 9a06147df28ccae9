//go:build !linux

package bench

import (
	"context"
	"errors"
)

// Run refuses, because only Linux has network namespaces.
func Run(context.Context, Options) error {
	return errors.New("the lab needs Linux: run it in a virtual machine, or in WSL 2")
}
