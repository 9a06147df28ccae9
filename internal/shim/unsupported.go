//go:build !linux || nolab || !(amd64 || arm64 || loong64 || ppc64le || riscv64 || s390x)

package shim

import (
	"errors"
	"time"

	"headgate/cc"
)

// A BPF congestion control needs the kernel's trampolines, which the processors of small
// routers lack. The router build leaves it out on every processor, as `knee` does not use it.

// Shim cannot be loaded here, so none of its methods has work to do.
type Shim struct{ OnRefusal func(error) }

// Socket is never made here.
type Socket struct{}

var errProcessor = errors.New("this build has no shim: use the full build, on a processor such as amd64 or arm64")

func Load() (*Shim, error) { return nil, errProcessor }
func Sweep()               {}

func (*Shim) Name() string                           { return "" }
func (*Shim) Attach(int, int, time.Duration) *Socket { return nil }
func (*Shim) Read(time.Duration)                     {}
func (*Shim) Close()                                 {}

func (*Socket) SetWindow(int, time.Duration) {}
func (*Socket) Take() cc.Report              { return cc.Report{} }
func (*Socket) Detach()                      {}
