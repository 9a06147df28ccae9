//go:build linux

package e2e

import (
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"headgate/internal/status"
)

const serviceUser, guestUser, otherGuest = 64001, 64002, 64003

// asUser starts the binary by a descriptor, as its directory is root's alone.
func asUser(t *testing.T, uid uint32, cmd *exec.Cmd) *exec.Cmd {
	binary, err := os.Open(cmd.Path)
	must(t, err)
	t.Cleanup(func() { binary.Close() })
	cmd.Path, cmd.ExtraFiles = "/proc/self/fd/3", []*os.File{binary}
	cmd.SysProcAttr.Credential = &syscall.Credential{Uid: uid, Gid: uid}
	return cmd
}

// enterAs runs f on a thread that has another effective user.
func (ns *namespace) enterAs(uid uintptr, f func() error) error {
	return ns.Do(func() error {
		const unchanged = ^uintptr(0)
		if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, unchanged, uid, unchanged); errno != 0 {
			return errno
		}
		defer func() { _, _, _ = unix.RawSyscall(unix.SYS_SETRESUID, unchanged, 0, unchanged) }()
		return f()
	})
}

func TestOtherUsers(t *testing.T) {
	requireRealRoot(t)
	t.Run("only root and the service's user may pause, and see who talks to whom", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, homePath)
		r.daemon = r.newDaemon("--grace", "0s", "--history", "off")
		asUser(t, serviceUser, r.daemon.cmd).SysProcAttr.AmbientCaps = []uintptr{unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_SYS_ADMIN}
		r.daemon.launch(r.gateway)
		r.expectLog("ready")
		r.connect().exchange(t)
		as := func(uid uint32, args ...string) *exec.Cmd { return asUser(t, uid, r.gateway.headgate(args...)) }

		r.gateway.expectOutput(as(guestUser, "pause"), 1, "permission denied")
		text := r.gateway.expectOutput(as(guestUser, "status", "--json", "--since", "1h"), 0)
		var s status.Snapshot
		must(t, json.Unmarshal([]byte(text), &s))
		if s.Paused || !s.Restricted || s.Links[0].Connections.Split != 1 || strings.Contains(text, lan.prefix4) || strings.Contains(text, wan.prefix4) {
			t.Errorf("a guest sees %s", text)
		}
		r.gateway.expectOutput(as(serviceUser, "status"), 0, lan.prefix4)
		r.gateway.expectOutput(as(serviceUser, "pause"), 0)
		r.gateway.expectOutput(as(guestUser, "resume"), 1, "permission denied")
		r.order("resume", "resumed")
	})

	t.Run("a guest who holds the socket's name is not believed, and is not in the way", func(t *testing.T) {
		t.Parallel()
		r := newRig(t, homePath)
		var squatter net.Listener
		must(t, r.gateway.enterAs(guestUser, func() (err error) {
			squatter, err = net.Listen("unix", "@headgate")
			return err
		}))
		defer squatter.Close()
		r.gateway.expectOutput(r.gateway.headgate("status"), 1, "no headgate daemon", "user 64002")
		r.startDaemon()
		r.order("pause", "paused")
	})

	t.Run("a guest's silent connections keep nobody else out", func(t *testing.T) {
		t.Parallel()
		r := newSplittingRig(t, homePath)
		before := r.daemon.openDescriptors().others
		for range 100 {
			must(t, r.gateway.enterAs(guestUser, func() error {
				conn, err := net.Dial("unix", "@headgate")
				if err == nil {
					t.Cleanup(func() { conn.Close() })
				}
				return err
			}))
		}
		r.order("status")
		r.gateway.expectOutput(asUser(t, otherGuest, r.gateway.headgate("status")), 0)
		if held := r.daemon.openDescriptors().others - before; held > 10 {
			t.Errorf("the guest holds %d of the daemon's descriptors", held)
		}
	})
}
