package governor

import (
	"net/netip"
	"testing"
	"time"

	"pgregory.net/rapid"

	"headgate/cc"
	"headgate/internal/sensor"
	"headgate/internal/sock"
	"headgate/internal/subscriber"
	_ "headgate/internal/testkit/seeded"
)

var pool = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}

func subscriberAt(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(n >> 8), byte(n)}) }

// spy checks that it is told only of flows that it has open.
type spy struct {
	t       rapid.TB
	open    map[*cc.Flow]bool
	ticks   *int
	foreign int
}

func (s *spy) OnOpen(f *cc.Flow) {
	if s.open[f] {
		s.t.Errorf("a flow is opened twice")
	}
	s.open[f] = true
}

func (s *spy) OnClose(f *cc.Flow) {
	if !s.open[f] {
		s.t.Errorf("an unknown flow is closed")
	}
	delete(s.open, f)
}

func (s *spy) OnTick(tick cc.Tick) cc.Decision {
	*s.ticks++
	s.foreign += tick.Foreign
	for _, f := range tick.Flows {
		if !s.open[f] {
			s.t.Errorf("an unknown flow is reported")
		}
	}
	return cc.Decision{}
}

func (*spy) FirstWindow() int { return usualFirstWindow }

// provider is a governor with no sensor and no sockets, whose ticks the test makes.
type provider struct {
	*Governor
	clock *kernel
	calls int
}

func newProvider(t rapid.TB) *provider {
	p := &provider{clock: &kernel{epoch: time.Now()}}
	algorithm := cc.Algorithm{New: func(cc.Direction, cc.Limits) cc.Controller {
		return &spy{t: t, open: map[*cc.Flow]bool{}, ticks: &p.calls}
	}}
	p.Governor = New(Config{
		Subscribers: subscriber.NewDirectory(pool, subscriber.DefaultDelegation, nil), Idle: time.Minute, Algorithm: algorithm,
		OnFault: func(err error) { t.Errorf("%v", err) },
	}, p.clock)
	return p
}

func (p *provider) open(remote netip.Addr) *Conn {
	c := newConn(p.Governor, Legs{Link: -1, Inner: -1, Wire: sensor.Leg{Remote: netip.AddrPortFrom(remote, 1)}}, sock.Info{SendMSS: 1448})
	p.place(c)
	p.catchUp(c)
	return c
}

// tickWith has just these connections sending.
func (p *provider) tickWith(busy ...*Conn) {
	now := p.now()
	for _, c := range busy {
		p.catchUp(c)
		c.busyUntil[cc.Up] = now + time.Second
	}
	p.busy = busy
	p.controlLines(now, busyTick)
	p.deactivateIdle(now)
	p.ticks++
}

func (p *provider) wait(d time.Duration) { p.clock.epoch = p.clock.epoch.Add(-d) }

func TestOnlyBusyLinesAreVisitedAndEachHasItsOwnForeignTraffic(t *testing.T) {
	p := newProvider(t)
	var conns []*Conn
	for n := range 1000 {
		conns = append(conns, p.open(subscriberAt(n)))
	}
	p.ticks++
	p.countFor(subscriberAt(1), true, 700, true)
	p.countFor(subscriberAt(1), true, 50, false)
	p.countFor(subscriberAt(5000), true, 9, true)
	for range 2 {
		p.tickWith(conns[:3]...)
	}
	if p.calls != 6 || len(p.metered) != 3 || len(p.lines) != 1000 {
		t.Errorf("two ticks of three busy lines make %d calls, and meter %d of %d lines", p.calls, len(p.metered), len(p.lines))
	}
	for i, want := range []int{0, 700, 0} {
		if got := conns[i].line.Load().controllers[cc.Up].(*guarded).controller.(*spy).foreign; got != want {
			t.Errorf("subscriber %d is told of %d foreign bytes, want %d", i, got, want)
		}
	}
	if period := p.EndPeriod(time.Second); period.Busy != 3 {
		t.Errorf("%d lines count as busy", period.Busy)
	}
}

func TestLinesFollowTheirConnectionsAndLeaveNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p, open := newProvider(t), []*Conn{}
		anyone := rapid.Map(rapid.IntRange(0, 5), subscriberAt)
		t.Repeat(map[string]func(*rapid.T){
			"open":   func(t *rapid.T) { open = append(open, p.open(anyone.Draw(t, "address"))) },
			"idle":   func(*rapid.T) { p.wait(40 * time.Second) },
			"change": func(*rapid.T) { p.Change(p.config.Algorithm, p.config.Limits, nil) },
			"pause":  func(*rapid.T) { p.Pause(!p.paused) },
			"close": func(*rapid.T) {
				if len(open) > 0 {
					p.forget(open[0])
					open = open[1:]
				}
			},
			"regroup": func(t *rapid.T) {
				joined := netip.PrefixFrom(anyone.Draw(t, "address"), rapid.IntRange(30, 32).Draw(t, "bits")).Masked()
				list := []subscriber.Entry{{Prefixes: []netip.Prefix{joined}, Down: float64(rapid.IntRange(0, 2).Draw(t, "ceiling"))}}
				p.Regroup(subscriber.NewDirectory(pool, subscriber.DefaultDelegation, list), time.Minute)
			},
			"tick": func(t *rapid.T) {
				busy := open[rapid.IntRange(0, len(open)).Draw(t, "idle"):]
				p.tickWith(busy...)
				for _, c := range busy {
					key, _ := p.keyOf(c.legs.Wire.Remote.Addr())
					if l := c.line.Load(); l != p.lines[key] || l.limits != p.limitsOf(key) || !p.config.Subscribers.Has(key) {
						t.Fatalf("%v is on the line %v with %v", c.legs.Wire.Remote, l.key, l.limits)
					}
				}
			},
		})
		for _, c := range open {
			p.forget(c)
		}
		p.wait(2 * time.Minute)
		if p.tickWith(); len(p.lines)+p.active.Len() > 0 {
			t.Fatalf("%d lines are left, %d with controllers", len(p.lines), p.active.Len())
		}
	})
}

func TestFarIntakeHoldsARoundOfItsLegAndShrinksAgain(t *testing.T) {
	c, _ := loopbackConn(t)
	var in innerBuffer
	now := time.Duration(0)
	deliver := func(perTick int, ticks int) {
		for range ticks {
			now += busyTick
			in.adjustFar(c.inner, &cc.Flow{MSS: 1448, Report: cc.Report{Delivered: perTick}, Allowance: cc.Allowance{Window: 3000}}, false, now)
		}
	}
	const fast = 400_000
	if deliver(fast, 500); in.size < fast*int(shortestRound/busyTick) {
		t.Errorf("at %d bytes a tick the intake is %d", fast, in.size)
	}
	if deliver(100, 2000); in.size != innerLeastSegments*ethernetMSS {
		t.Errorf("at a trickle the intake stays at %d", in.size)
	}
}
