package nfq

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"headgate/internal/sock"
	"headgate/internal/wire"
)

// Link is an interface that has a bottleneck beyond it.
type Link struct {
	Name string
	// HasSubscribers says that most connections come from beyond it.
	HasSubscribers bool
}

// Config says which SYNs to catch and where they go.
type Config struct {
	Wire *wire.Wire
	// Listener is another process's, which the path owns from now on, or zero.
	Listener int
	// Links is not empty. Any of them may be missing for a while.
	Links []Link
	// OnSYN receives each held SYN, in a goroutine of its own.
	OnSYN func(*SYN)
	// OnPassed is told of SYNs that passed without reaching OnSYN, and of their link if
	// that is known. It must not block.
	OnPassed func(link string, why error, count int64)
	Log      *zap.Logger
}

// Path catches the SYNs of a wire.
type Path struct {
	config    Config
	wire      *wire.Wire
	steering  wire.Steering
	conntrack *Conntrack
	queue     queue
	listener  int
	// answering keeps one SYN's MSS from another.
	answering sync.Mutex
	sockets   sockets
	ecn       ecnSwitch
	claims    claims
	asymmetry asymmetry
	lastID    atomic.Uint64
	handling  sync.WaitGroup

	// addresses are the gateway's own, and offloads says that it has a flowtable.
	addresses atomic.Pointer[map[netip.Addr]bool]
	offloads  atomic.Bool
	// inline has the slots whose links are ports of an inline bridge, as bits.
	inline    atomic.Uint64
	version   atomic.Uint64
	heartbeat heartbeat
}

// Open does all that can fail, and changes nothing that another process with the same
// wire depends on. No SYN is caught before Run.
func Open(config Config) (*Path, error) {
	p := &Path{
		config: config, wire: config.Wire, steering: config.Wire.Steering(), listener: config.Listener,
		sockets: sockets{wire: config.Wire, spare: map[bool][]int{}}, claims: claims{byKey: map[wire.Key]*claim{}},
	}
	if err := p.open(); err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

func (p *Path) open() (err error) {
	if p.conntrack, err = OpenConntrack(); err != nil {
		return wire.Missing("nf_conntrack_netlink", err)
	}
	if err := errors.Join(p.heartbeat.open(p.config.Links), p.readAddresses(), p.connect(nil)); err != nil {
		return err
	}
	return p.wire.Do(func() (err error) {
		if p.listener == 0 {
			p.listener, err = listen()
		}
		return errors.Join(err, installRules(), p.ecn.open(), p.queue.open())
	})
}

func (p *Path) connect(refusingQUIC []string) error {
	var links []wire.Link
	for _, link := range p.config.Links {
		links = append(links, wire.Link{Name: link.Name, RefusesQUIC: slices.Contains(refusingQUIC, link.Name)})
	}
	return p.wire.Connect(links)
}

// Listener is the socket from which the caller must accept, for Deliver.
func (p *Path) Listener() int { return p.listener }

// Run begins to catch SYNs. It ends the claims of an earlier process that Resume has
// not been told of. After an error, connections that were resumed still work, and it tries on.
func (p *Path) Run() error {
	p.steering.Revoke()
	p.claims.change(func() {
		for _, key := range p.steering.Claims() {
			switch {
			case p.claims.byKey[key] != nil:
			case p.steering.LookUp(key).State == wire.Split:
				p.steering.Release(key)
			default:
				p.steering.Pass(key)
			}
		}
	})
	return p.startHeartbeat()
}

// RefuseQUIC names the links across which new UDP flows to port 443 are turned away.
func (p *Path) RefuseQUIC(links []string) {
	p.heartbeat.mu.Lock()
	defer p.heartbeat.mu.Unlock()
	_ = p.connect(links) // Open has made the veths, which is all that can fail
	if p.heartbeat.stop != nil {
		_ = p.refresh() // it has warned
	}
}

func (p *Path) isOwn(address netip.Addr) bool { return (*p.addresses.Load())[address] }

// NetworkVersion changes when an address or a flowtable of the gateway comes or goes, or
// an asymmetric route is found. Each Split should then be reviewed.
func (p *Path) NetworkVersion() uint64 { return p.version.Load() + p.asymmetry.found.Load() }

// Woken is wire.Steering's.
func (p *Path) Woken(visit func(id uint64)) (complete bool) { return p.steering.Woken(visit) }

// Close follows the end of every Dial and Take. It leaves the wire as it is.
func (p *Path) Close() {
	p.StopCatching()
	p.heartbeat.close()
	if p.queue.conn != nil {
		_ = p.queue.conn.Close()
	}
	p.handling.Wait()
	if p.listener > 0 {
		sock.Close(p.listener)
	}
	if p.conntrack != nil {
		p.conntrack.Close()
	}
	_ = p.ecn.setting.Close()
	p.sockets.close()
}

// shouldBeTracked says that a connection which conntrack lacks has not passed the firewall, or is in a zone.
func (p *Path) shouldBeTracked(key wire.Key) bool {
	return p.inline.Load()&(1<<key.Slot) == 0 && isTracking()
}

func (p *Path) hasSubscribers(link string) bool {
	return slices.Contains(p.config.Links, Link{link, true})
}
