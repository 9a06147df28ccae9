//go:build linux

package e2e

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// removeOurTable does what `flush ruleset` does before Linux 6.9. Later kernels
// take that only from the table's owner, so the test borrows the daemon's socket.
func (r *rig) removeOurTable() {
	r.t.Helper()
	if out, err := r.gateway.try("nft", "add table inet headgate\ndelete table inet headgate"); err == nil {
		return
	} else if !strings.Contains(out, "not permitted") {
		r.t.Fatal(out)
	}
	owner := r.daemon.borrowNetlinkSocket(r.ownerOfOurTable())
	defer unix.Close(owner)
	var batch []byte
	subsystem := []byte{0, 0, 0, unix.NFNL_SUBSYS_NFTABLES}
	for _, m := range []netlink.Message{
		{Header: netlink.Header{Type: unix.NFNL_MSG_BATCH_BEGIN, Flags: netlink.Request}, Data: subsystem},
		aboutOurTable(unix.NFT_MSG_NEWTABLE), aboutOurTable(unix.NFT_MSG_DELTABLE),
		{Header: netlink.Header{Type: unix.NFNL_MSG_BATCH_END, Flags: netlink.Request}, Data: subsystem},
	} {
		m.Header.Length = uint32(unix.NLMSG_HDRLEN + len(m.Data))
		encoded, err := m.MarshalBinary()
		must(r.t, err)
		batch = append(batch, encoded...)
	}
	must(r.t, unix.Sendto(owner, batch, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}))
}

func aboutOurTable(kind netlink.HeaderType) netlink.Message {
	name, _ := netlink.MarshalAttributes([]netlink.Attribute{{Type: unix.NFTA_TABLE_NAME, Data: []byte("headgate\x00")}}) // it is short enough
	return netlink.Message{
		Header: netlink.Header{Type: unix.NFNL_SUBSYS_NFTABLES<<8 | kind, Flags: netlink.Request},
		Data:   slices.Concat([]byte{unix.NFPROTO_INET, 0, 0, 0}, name),
	}
}

func (r *rig) ownerOfOurTable() (port uint32) {
	r.t.Helper()
	const ownerAttribute = 7
	conn, err := netlink.Dial(unix.NETLINK_NETFILTER, &netlink.Config{NetNS: int(r.gateway.file.Fd())})
	must(r.t, err)
	defer conn.Close()
	answers, err := conn.Execute(aboutOurTable(unix.NFT_MSG_GETTABLE))
	must(r.t, err)
	attributes, err := netlink.UnmarshalAttributes(answers[0].Data[4:])
	must(r.t, err)
	for _, a := range attributes {
		if a.Type == ownerAttribute {
			port = binary.BigEndian.Uint32(a.Data)
		}
	}
	return port
}

func (d *daemon) borrowNetlinkSocket(port uint32) int {
	d.t.Helper()
	process, err := unix.PidfdOpen(d.cmd.Process.Pid, 0)
	must(d.t, err)
	defer unix.Close(process)
	for number := range 256 {
		fd, err := unix.PidfdGetfd(process, number, 0)
		if err != nil {
			continue
		}
		protocol, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PROTOCOL)
		name, _ := unix.Getsockname(fd)
		if address, ok := name.(*unix.SockaddrNetlink); ok && address.Pid == port && protocol == unix.NETLINK_NETFILTER {
			return fd
		}
		_ = unix.Close(fd)
	}
	d.t.Fatal("the daemon has no socket that owns its table")
	return -1
}

// The reloads come faster than the daemon repairs, so they hit its every step.
func TestReloadsThatOverlapARepairLeaveItWhole(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	before := r.systemState()
	r.startDaemon("--grace", "0s")
	rules := strings.Count(r.systemState(), "\n")
	random := rand.New(rand.NewPCG(1, 0))
	for until := time.Now().Add(2 * time.Second); time.Now().Before(until); {
		r.removeOurTable()
		if random.IntN(2) == 0 {
			r.reloadFirewall()
		}
		time.Sleep(time.Duration(random.IntN(20)) * time.Millisecond)
	}
	time.Sleep(repairAllowance)
	r.connect().exchange(t)
	if now := strings.Count(r.systemState(), "\n"); now != rules {
		t.Errorf("the gateway's state has %d lines, and had %d", now, rules)
	}
	r.daemon.stop()
	r.expectSystemState(before)
}

// The firewall holds the self-test up, so that the second reload falls within it.
func TestReloadDuringTheSelfTestIsRepairedAndBlamesNobody(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath)
	for try := 1; ; try++ {
		earlier := len(r.daemon.log())
		wasBlamed := func() bool { return strings.Contains(r.daemon.log()[earlier:], "the self-test's SYN") }
		r.gateway.run("nft", dropOutput)
		waitUntil(t, "a self-test waits", func() bool { return r.ss("-Htn", "state", "syn-sent", "dst 192.0.0.8") != "" })
		var late bool
		r.whileFrozen(func() {
			late = wasBlamed()
			r.reloadFirewall()
			r.removeOurTable()
		})
		r.waitUntilSplitting()
		if !late && wasBlamed() || late && try == 5 {
			t.Fatalf("try %d ended in a warning (before the reload: %v)", try, late)
		} else if !late {
			return
		}
	}
}

// While the rules are away, packets reach ends that answer them with a reset.
func TestLosingOurRulesResetsBothEndsOrNeither(t *testing.T) {
	t.Parallel()
	for _, p := range allPaths() {
		if p.changedPort {
			continue
		}
		t.Run(p.String(), func(t *testing.T) {
			t.Parallel()
			r := newSplittingRig(t, p, "--grace", "0s")
			r.gateway.run("nft", "add rule inet firewall forward accept")
			var ways [4][2]*net.TCPConn
			for i := range ways {
				c := r.connect()
				c.silence(t)
				ways[i] = [2]*net.TCPConn{c.ends()[i%2], c.ends()[1-i%2]}
			}
			// The daemon passes the first two on as it thaws, before it has repaired.
			r.whileFrozen(func() {
				for i, way := range ways {
					if i == 2 {
						r.removeOurTable()
					}
					send(t, way[0], "text")
				}
			})
			time.Sleep(500 * time.Millisecond)
			for _, way := range ways {
				expectTextOrResets(t, way[0], way[1], "text")
			}
		})
	}
}

// The daemon's reset misses the conntrack entry, which must not swallow the port's next SYN.
func TestPortIsReusableAfterAResetWhileOurRulesWereAway(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, "--grace", "0s")
	samePort := net.Dialer{LocalAddr: &net.TCPAddr{Port: 20000}, Control: enabling(unix.SOL_SOCKET, unix.SO_REUSEADDR)}
	c := r.open(samePort)
	r.expectSplit(c.source())
	c.exchange(t)
	// A connection from that port to another service is not its successor.
	elsewhere := netip.AddrPortFrom(r.path.service().Addr(), servicePort+1)
	r.server.listen(elsewhere)
	_, err := r.client.dial(samePort, elsewhere)
	must(t, err)
	r.whileFrozen(func() {
		reset(t, c.responder)
		r.removeOurTable()
	})
	expectEnd(t, c.initiator, unix.ECONNRESET)
	c.close()
	r.waitUntilSplitting()
	r.open(samePort).exchange(t)
}

// expectTextOrResets sends nothing, as that would show an end what it has missed.
func expectTextOrResets(t *testing.T, from, to *net.TCPConn, text string) {
	t.Helper()
	isReset := func(conn *net.TCPConn) bool { return tcpInfo(t, conn).State == unix.BPF_TCP_CLOSE }
	waitUntil(t, "the text arrives, or a reset", func() bool { return isReset(to) || queued(t, to, unix.SIOCINQ) == int64(len(text)) })
	waitUntil(t, "both ends agree", func() bool { return isReset(from) == isReset(to) })
}

func tcpInfo(t *testing.T, conn *net.TCPConn) (info *unix.TCPInfo) {
	t.Helper()
	must(t, withDescriptor(conn, func(fd int) (err error) {
		info, err = unix.GetsockoptTCPInfo(fd, unix.SOL_TCP, unix.TCP_INFO)
		return err
	}))
	return info
}

// keepCalling opens one connection after another until the result is called.
// None that began after since may fail.
func (r *rig) keepCalling(since *atomic.Pointer[time.Time]) (stop func()) {
	listener := r.listen()
	serveEcho(r.t, listener)
	var done atomic.Bool
	var caller sync.WaitGroup
	caller.Go(func() {
		for ; !done.Load(); time.Sleep(10 * time.Millisecond) {
			began := time.Now()
			err := r.echo("hello")
			if from := since.Load(); err != nil && (from != nil && began.After(*from) || !errors.Is(err, unix.ECONNRESET)) {
				r.t.Errorf("a new connection failed: %v", err)
			}
		}
	})
	return sync.OnceFunc(func() {
		done.Store(true)
		caller.Wait()
		listener.Close()
	})
}
