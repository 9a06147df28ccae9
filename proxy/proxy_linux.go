package proxy

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"headgate/internal/governor"
	"headgate/internal/keeper"
	"headgate/internal/shaper"
	"headgate/internal/status"
	"headgate/internal/wire"
	"headgate/nfq"
	"headgate/splice"
)

// Config says which links to govern and how.
type Config struct {
	// Links have different names. They may be missing for a while.
	Links []Link
	// SubscriberIdle is how long an idle subscriber keeps its controllers: ten minutes if zero.
	SubscriberIdle time.Duration
	// Shim says when to take full control of uploads.
	Shim ShimMode
	// Exclude lists what is never split: either end's address, or the responder's
	// port. Only, unless it is empty, lists the addresses of the hosts that are.
	Exclude, Only Selector
	// PassPorts lists the responders' ports whose connections pass, though they are not excluded.
	PassPorts Selector
	// Weights change the shares of hosts.
	Weights Weights
	Probe   Probe
	Caps    Caps
	// SplitWhenStarved goes on splitting while the CPU cannot keep up.
	SplitWhenStarved bool
	// ReservedPorts are source ports, from before NAT, that are never split. A link with
	// subscribers has none.
	ReservedPorts PortRange
	// Keepalive is the silence after which an end is probed: two hours if zero.
	Keepalive time.Duration
	// Grace is how long open connections may go on after Stop is called.
	Grace time.Duration
	// Observe measures the links, and splits and shapes nothing.
	Observe bool
	// OnPeriod is called when Status has the figures of another second. It must not block.
	OnPeriod func()
	// Record names a file for each sample and decision. Empty records nothing.
	Record string
	Log    *zap.Logger
}

// Proxy splits the connections that cross its links.
type Proxy struct {
	// changing keeps Reconfigure, Pause, Stop and Yield apart. What they change in config,
	// and stopping and paused, may be read under either lock.
	changing sync.Mutex
	config   Config
	site     Site
	records  records
	record   *governor.Recorder
	links    []*link
	// epoch is when the governors' clock showed zero.
	epoch   time.Time
	pipes   *splice.Pipes
	relay   *splice.Relay
	path    *nfq.Path
	shaper  *shaper.Shaper
	watcher *watcher

	// opening ends the dials and handshakes in progress.
	opening     context.Context
	stopOpening context.CancelCauseFunc
	// running is closed by Run.
	running     chan struct{}
	inherited   int
	handshakes  sync.WaitGroup
	connections sync.WaitGroup

	// The monitor reads syns, and sets starved and late.
	syns          atomic.Uint32
	starved, late atomic.Bool
	steeringMu    sync.Mutex
	monitoring    sync.WaitGroup
	conditions    status.Conditions
	misplaced     atomic.Bool
	// lacksShaper belongs to the shaper's goroutine.
	lacksShaper bool

	// faulty says that the controller has panicked, and crashing that daemons before this one have.
	faulty, crashing atomic.Bool

	mu         sync.Mutex
	stopping   bool
	paused     bool
	trial      trial
	load       load
	passCounts passCounts
}

// Site is where a proxy works.
type Site struct {
	Wire   *wire.Wire
	Keeper *keeper.Keeper
	// Setup has an earlier daemon's records, if there was one. The proxy owns those that it uses.
	Setup keeper.Records
}

// Prepare does all that can fail, and changes nothing that an earlier daemon depends on.
// The links may be missing. Run or Abandon must follow.
func Prepare(config Config, site Site) (*Proxy, error) {
	p := newProxy(config, site)
	if err := p.prepare(); err != nil {
		p.Abandon()
		return nil, err
	}
	return p, nil
}

func (p *Proxy) clock() time.Duration { return time.Since(p.epoch) }

func newProxy(config Config, site Site) *Proxy {
	p := &Proxy{config: config, site: site, conditions: status.Conditions{}, epoch: time.Now(), running: make(chan struct{}), records: records{keeper: site.Keeper, accepted: map[int]string{}}}
	if earlier := OutlineOf(site.Setup).Epoch; !earlier.IsZero() {
		p.epoch = p.epoch.Add(-max(time.Since(earlier), 0))
	}
	for _, l := range config.Links {
		p.links = append(p.links, &link{name: l.Name, hasSubscribers: l.Subscribers != nil, config: l, meter: linkMeter{hosts: hostUsages{}}, passed: map[passReason]int64{}})
	}
	p.watcher = newWatcher(cmp.Or(config.Keepalive, defaultKeepalive), p.count, p.warnOfReroute)
	p.opening, p.stopOpening = context.WithCancelCause(context.Background())
	return p
}

func (p *Proxy) prepare() (err error) {
	config := p.config
	if err := config.checkLinks(); err != nil {
		return err
	}
	var pipes int
	if p.config.Caps, pipes, err = config.Caps.onThisMachine(); err != nil {
		return err
	}
	if config.Record != "" {
		if p.record, err = governor.OpenRecorder(config.Record, governor.RecordLimit); err != nil {
			return err
		}
	}
	p.shaper = shaper.Start(p.site.Wire, p.onShaperTrouble)
	path := nfq.Config{Wire: p.site.Wire, Log: config.Log, OnSYN: p.onSYN, OnPassed: p.onPassed}
	for _, l := range p.links {
		if l.governor, err = p.startGovernor(&config, l.config, p.chooseShim(l, &config, &l.config)); err != nil {
			return err
		}
		l.useAlgorithm(l.config.Algorithm)
		path.Links = append(path.Links, nfq.Link{Name: l.name, HasSubscribers: l.hasSubscribers})
	}
	if files := p.site.Setup[pipesRecord].Files; files != nil {
		p.pipes, err = splice.InheritPipes(files)
	} else {
		p.pipes, err = splice.OpenPipes(pipes)
	}
	if err != nil {
		return err
	}
	if p.relay, err = splice.NewRelay(tuneRuntime(), p.pipes); err != nil {
		return err
	}
	for _, fd := range p.site.Setup[keeper.Listener].Files {
		path.Listener = fd
	}
	p.path, err = nfq.Open(path)
	return err
}

// Run carries on from the records of Entrust, and begins to split. After an error that is
// not so for some link, and Stop must follow unless open connections matter more.
func (p *Proxy) Run(records keeper.Records) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	_ = p.prepareListener(p.path.Listener()) // it keeps the options that it had
	state := p.inherit(records)
	close(p.running)
	p.path.RefuseQUIC(refusingQUIC(p.config.Links, p.isLifted()))
	p.pauseSteering()
	err := p.path.Run()
	if state.Record != "" && state.Record == p.record.Path() {
		p.record.Continue()
	} else {
		p.record.Start()
	}
	p.reviewLinks()
	p.followCarriers()
	p.setPolicies(&p.config)
	p.rollMeters(time.Now())
	p.watcher.start(p.path)
	p.monitoring.Go(func() { p.monitor(p.opening.Done()) })
	return err
}

// HoldOff lets new connections pass for a while, as daemons keep crashing.
func (p *Proxy) HoldOff(period time.Duration) {
	p.crashing.Store(true)
	p.config.Log.Warn("the daemon keeps crashing, so new connections pass through", status.CrashLoop.Field(), zap.String("fix", status.CrashLoop.Fix()))
	time.AfterFunc(period, func() {
		p.crashing.Store(false)
		p.config.Log.Info("this daemon has lasted, so new connections are split", status.CrashLoop.Gone())
	})
}

func (p *Proxy) onFault(err error) {
	p.faulty.Store(true)
	p.config.Log.Error("the controller has failed, so new connections pass through: restart the daemon, and report this", status.ControllerFailed.Field(), zap.Error(err))
}

func (p *Proxy) count(at owner, change Caps) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.load.add(at, change)
}
