package scenario

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"headgate/internal/input"
)

// placedError is a fault that was found after decoding, with the path of the key or table at fault.
type placedError struct {
	path string // like case.1.loads.2.flows; one that begins with a dot is from the top of the file
	error
}

func (e *placedError) Unwrap() error { return e.error }

// at places an error, which may already have a place within that one.
func at(path string, err error) error {
	if err == nil {
		return nil
	}
	inner, placed := errors.AsType[*placedError](err)
	switch {
	case placed && strings.HasPrefix(inner.path, "."):
		return err
	case placed:
		path += "." + inner.path
	}
	return &placedError{path, err}
}

func item(list string, index int) string { return fmt.Sprintf("%s.%d", list, index+1) }

// withLine adds the line of an error's key or, if the file lacks that, of the nearest table around it.
func (f *file) withLine(err error) error {
	placed, ok := errors.AsType[*placedError](err)
	if !ok {
		return err
	}
	node := &f.document.Node
	for step := range strings.SplitSeq(strings.TrimPrefix(placed.path, "."), ".") {
		i := slices.IndexFunc(node.Children, func(child *input.Node) bool { return strings.EqualFold(child.Key, step) })
		if number, notNumber := strconv.Atoi(step); notNumber == nil {
			i = number - 1
		}
		if i < 0 || i >= len(node.Children) {
			break
		}
		node = node.Children[i]
	}
	if node.Line == 0 {
		return err
	}
	return fmt.Errorf("line %d: %w", node.Line, err)
}
