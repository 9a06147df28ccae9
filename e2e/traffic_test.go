//go:build linux

package e2e

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// Several ports keep TIME_WAIT from using up the callers'. The responder speaks
	// first on the last, and nobody listens on the next.
	transactionPorts        = 4
	greetingPort            = servicePort + transactionPorts - 1
	closedPort, floodedPort = greetingPort + 1, greetingPort + 2
	// A responder's window is clamped, so that it has a scale which no other socket has.
	// An initiator that is told another has been answered by headgate.
	responderWindow, responderScale = 100_000, 1
	// repairAllowance is how long connections may fail after a harmful fault.
	repairAllowance = 2 * time.Second
	// timestampsSize is what that option takes from each segment.
	timestampsSize = 12
	// transactionLimit is long because a starved machine must not fail the soak.
	transactionLimit = 90 * time.Second
	mostCallers      = 96
)

// homeNamespace is where the test's threads belong.
var homeNamespace, _ = os.Open("/proc/thread-self/ns/net")

// A route is one path of the soak. The client is behind NAT, and the neighbor is routed.
type route struct {
	path
	initiator       *namespace
	address         netip.Addr
	opened, unsplit atomic.Int64
}

// traffic runs transactions on every route at once.
type traffic struct {
	r      *rig
	routes []*route
	// A failure is excused if its transaction began before excusedUntil, in Unix nanoseconds.
	excusedUntil                atomic.Int64
	started, excused, unexcused atomic.Int64
	// spare is how many transactions may be reset without that excuse.
	spare atomic.Int64
}

func (r *rig) serveTransactions() *traffic {
	tr := &traffic{r: r}
	r.rules = []string{
		"postrouting iifname lan0 oifname wan0 masquerade",
		"forward iifname wan0 tcp flags == syn accept",
	}
	var handlers sync.WaitGroup
	r.t.Cleanup(handlers.Wait) // after the listeners' own
	for _, f := range []family{ipv4, ipv6} {
		r.rules = append(r.rules, fmt.Sprintf("prerouting %s daddr %s tcp dport %d-%d dnat to %s", f.nft(), wan.gateway(f), servicePort, floodedPort, lan.host(f)))
		tr.routes = append(tr.routes,
			&route{path: path{family: f, translation: masquerade}, initiator: r.client, address: wan.host(f)},
			&route{path: path{family: f, translation: routed}, initiator: r.neighbor, address: wan.host(f)},
			&route{path: path{family: f, translation: masquerade, inbound: true}, initiator: r.server, address: wan.gateway(f)},
			&route{path: path{family: f, translation: routed, inbound: true}, initiator: r.server, address: otherLAN.host(f)})
		for responder, n := range map[*namespace]network{r.client: lan, r.neighbor: otherLAN, r.server: wan} {
			for port := range uint16(transactionPorts) {
				listener := responder.listen(netip.AddrPortFrom(n.host(f), servicePort+port))
				must(r.t, withDescriptor(listener, func(fd int) error {
					return unix.SetsockoptInt(fd, unix.SOL_TCP, unix.TCP_WINDOW_CLAMP, responderWindow)
				}))
				handlers.Go(func() { tr.serve(listener, &handlers) })
			}
		}
	}
	r.client.listen(netip.AddrPortFrom(lan.host(ipv4), floodedPort))
	r.reloadFirewall()
	return tr
}

func (tr *traffic) serve(listener *net.TCPListener, handlers *sync.WaitGroup) {
	for {
		conn, err := listener.AcceptTCP()
		if err != nil {
			return
		}
		handlers.Go(func() { _ = tr.carry(tr.r.t.Context(), conn, answerTransaction) })
	}
}

// carry plays one end. It closes cleanly only after a whole transaction.
func (tr *traffic) carry(ctx context.Context, conn *net.TCPConn, play func(*net.TCPConn) error) error {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) })()
	_ = conn.SetLinger(0)
	err := play(conn)
	if err == nil {
		_ = conn.SetLinger(-1)
	}
	if errors.Is(err, errCorrupt) || errors.Is(err, errTruncated) {
		tr.r.t.Errorf("%v to %v: %v", conn.RemoteAddr(), conn.LocalAddr(), err)
	}
	return err
}

// start runs transactions at a steady rate, each drawn from the seed and its number.
func (tr *traffic) start(spacing time.Duration) (stop func()) {
	began, first := time.Now(), tr.started.Load()
	var done atomic.Bool
	var callers sync.WaitGroup
	for range mostCallers {
		callers.Go(func() {
			// A caller that is scheduled late still runs one.
			for more := true; more; more = !done.Load() {
				n := tr.started.Add(1)
				time.Sleep(time.Until(began.Add(time.Duration(n-first) * spacing)))
				tr.run(rand.New(rand.NewPCG(*soakSeed, uint64(n))))
			}
		})
	}
	return sync.OnceFunc(func() {
		done.Store(true)
		callers.Wait()
	})
}

func (tr *traffic) run(random *rand.Rand) {
	route, e, began := tr.routes[random.IntN(len(tr.routes))], drawTransaction(random), time.Now()
	port := servicePort + uint16(random.IntN(transactionPorts))
	if e.Kind == refused {
		port = closedPort
	}
	isExcused := func() bool { return began.UnixNano() < tr.excusedUntil.Load() }
	ctx, cancel := context.WithTimeout(context.Background(), transactionLimit)
	defer cancel()
	defer time.AfterFunc(longestPause+time.Second, func() {
		if isExcused() {
			cancel()
		}
	}).Stop()
	conn, err := route.initiator.dialInBulk(ctx, netip.AddrPortFrom(route.address, port))
	if err == nil {
		route.note(conn)
		err = tr.carry(ctx, conn, e.ask)
	}
	switch {
	case e.endedAsPlanned(err):
	case isExcused():
		tr.excused.Add(1)
		// While the link is down, dials fail as fast as they are made.
		time.Sleep(faultLength)
	case (errors.Is(err, unix.ECONNRESET) || errors.Is(err, unix.EPIPE)) && tr.spare.Swap(0) > 0:
		tr.excused.Add(1)
	default:
		tr.unexcused.Add(1)
		tr.r.t.Errorf("%v, begun at %s: %+v failed without cause after %v: %v", route.path, began.Format("15:04:05.000"), e, time.Since(began), err)
	}
}

// dialInBulk leaves the namespace as soon as it has a socket, as waiting there
// would take a thread for each caller.
func (ns *namespace) dialInBulk(ctx context.Context, address netip.AddrPort) (*net.TCPConn, error) {
	runtime.LockOSThread()
	leave := sync.OnceValue(func() error {
		defer runtime.UnlockOSThread()
		return unix.Setns(int(homeNamespace.Fd()), unix.CLONE_NEWNET)
	})
	defer func() { _ = leave() }() // for a dial that fails sooner
	if err := unix.Setns(ns.FD(), unix.CLONE_NEWNET); err != nil {
		return nil, err
	}
	dialer := net.Dialer{Control: setting(func(fd int) error {
		// A dial that is given up may have connected, and must not end cleanly.
		return errors.Join(leave(), unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1}))
	})}
	return dialer.DialTCP(ctx, "tcp", netip.AddrPort{}, address)
}

func (rt *route) note(conn *net.TCPConn) {
	_ = withDescriptor(conn, func(fd int) error {
		info, err := unix.GetsockoptTCPInfo(fd, unix.SOL_TCP, unix.TCP_INFO)
		// Both scales are in the byte after the options, which Go takes for padding.
		scales := *(*uint8)(unsafe.Add(unsafe.Pointer(info), unsafe.Offsetof(info.Options)+1))
		if rt.opened.Add(1); err != nil || scales&0xf == responderScale || scales>>4 == responderScale {
			rt.unsplit.Add(1)
		}
		return err
	})
}

// excuse lets transactions fail that are open during harm, or begin before the repair is due.
func (tr *traffic) excuse(harm func()) {
	tr.excusedUntil.Store(math.MaxInt64)
	harm()
	tr.excusedUntil.Store(time.Now().Add(repairAllowance).UnixNano())
}

// count returns the connections that have opened, and how many of them were split.
func (tr *traffic) count() (opened, split int64) {
	for _, route := range tr.routes {
		unsplit, all := route.unsplit.Load(), route.opened.Load()
		opened, split = opened+all, split+all-unsplit
	}
	return opened, split
}
