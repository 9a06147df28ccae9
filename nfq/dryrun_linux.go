package nfq

import (
	"errors"
	"net"

	"github.com/florianl/go-nfqueue/v2"
	"go.uber.org/zap"

	"headgate/internal/wire"
)

// DryRun builds the whole packet path, and says what the kernel lacks. It is for a
// process with a network namespace of its own, which then ends.
func DryRun() error {
	w, err := wire.Open(net.HardwareAddr{0x02, 0, 0, 0, 0, 1}, wire.DefaultMarks)
	if err != nil {
		return err
	}
	// The link is missing, but the veths get their programs as it would.
	p, err := Open(Config{Wire: w, Links: []Link{{Name: "link"}}, Log: zap.NewNop()})
	if err != nil {
		return err
	}
	return errors.Join(p.queue.bind(func(nfqueue.Attribute) {}), p.refresh())
}
