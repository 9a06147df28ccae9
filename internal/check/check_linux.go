package check

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"headgate/internal/wire"
)

// Settings are those of the daemon that is to run.
type Settings struct {
	// Links is empty for the interfaces that lead to Subscribers, or else for that of the default route.
	Links       []string
	Subscribers []netip.Prefix
	Wait        bool
	// Refusal is why the daemon would refuse its flags or its file.
	Refusal error
	// DryRunArgs holds the arguments with which this program calls Rehearse.
	DryRunArgs []string
}

// Run makes every check.
func Run(ctx context.Context, s Settings) *Report {
	r := &Report{}
	var refused []Finding
	if s.Refusal != nil {
		refused = []Finding{{Level: Failure, Message: s.Refusal.Error()}}
	}
	r.add("settings", "They are valid.", refused...)
	r.add("privileges", "This user has enough.", privileges()...)
	r.add("kernel", "It has every feature that headgate needs.", kernel(ctx, s.DryRunArgs)...)
	checkLinks(r, s)
	r.add("flow-offload", "None.", offload()...)
	return r
}

// unless replaces findings that rest on something which could not be read.
func unless(err error, what string, findings []Finding) []Finding {
	switch {
	case err == nil:
		return findings
	case errors.Is(err, os.ErrPermission):
		return []Finding{{Level: Skipped, Message: "Only root can read " + what + "."}}
	}
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		err = errno
	}
	return []Finding{{Level: Skipped, Message: fmt.Sprintf("Cannot read %s: %v.", what, err)}}
}

func privileges() []Finding {
	lacking := wire.LackingCapabilities()
	// Root of a user namespace has every capability, but not over another's network.
	if _, refusal := readFlowtables(); errors.Is(refusal, os.ErrPermission) && lacking == nil {
		lacking = []string{"CAP_NET_ADMIN"}
	}
	if lacking == nil {
		return nil
	}
	return []Finding{{
		Level: Failure, Message: "This user lacks " + strings.Join(lacking, " and ") + ".",
		Fix: "Run headgate as root, with sudo, or grant it CAP_NET_ADMIN, CAP_NET_RAW and CAP_SYS_ADMIN. The packaged service has them.",
	}}
}
