//go:build nolab

package wire

import "errors"

func isInLab() bool                    { return false }
func newLab(*Wire) (attachment, error) { return nil, errors.ErrUnsupported }
func removeLabTable() error            { return nil }
