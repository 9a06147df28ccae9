package proxy

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"go.uber.org/zap"

	"headgate/internal/governor"
	"headgate/internal/keeper"
	"headgate/internal/sock"
	"headgate/nfq"
)

// The names of the proxy's records. A connection's has its ID added, and holds the
// responder's socket. The initiator's is among those that the keeper has accepted.
const (
	pipesRecord, outlineRecord    = keeper.Setup + "pipes", keeper.Setup + "outline"
	stateRecord, connectionRecord = "state", "connection/"
)

// savePeriod is how old the estimates may be with which a daemon begins after a crash.
const savePeriod = 5 * time.Second

// Outline is what a daemon needs to know of the one before, in order to Prepare.
type Outline struct {
	// Links is nil if that one was still waiting for them.
	Links []string `json:"links"`
	// Epoch is when the governors' clock, which a recording shows, was at zero.
	Epoch time.Time `json:"epoch"`
}

// OutlineOf reads the records of a set-up.
func OutlineOf(setup keeper.Records) (o Outline) {
	_ = json.Unmarshal(setup[outlineRecord].Note, &o) // there may be none
	return o
}

// connectionNote is all that must be known to carry a connection on.
type connectionNote struct {
	nfq.Route
	OpenedAt time.Time `json:"opened_at"`
}

// records keeps the keeper's records in step with the connections.
type records struct {
	keeper *keeper.Keeper

	mu sync.Mutex
	// accepted names the record of each initiator's socket.
	accepted map[int]string

	// saving guards what is saved. savedAt and savedTraffic belong to the monitor.
	saving       sync.Mutex
	savedAt      time.Time
	savedTraffic uint64
}

func connectionName(id uint64) string { return connectionRecord + strconv.FormatUint(id, 10) }

func (c *records) holdConnection(route nfq.Route, responder int) {
	note, _ := json.Marshal(connectionNote{route, time.Now()}) // plain fields
	c.keeper.Put(keeper.Record{Name: connectionName(route.ID), Note: note, Files: []int{responder}})
}

// dropConnection precedes the closing of its sockets. initiator is negative if there is none yet.
func (c *records) dropConnection(id uint64, initiator int) {
	c.keeper.Drop(connectionName(id), c.forget(initiator))
}

func (c *records) forget(accepted int) (name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	name = c.accepted[accepted]
	delete(c.accepted, accepted)
	return name
}

// noteAccepted returns the socket of one of the keeper's own records, and its ends.
func (c *records) noteAccepted(r keeper.Record) (fd int, ends keeper.Ends) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.accepted[r.Files[0]] = r.Name
	_ = json.Unmarshal(r.Note, &ends) // then no SYN matches
	return r.Files[0], ends
}

func (c *records) acceptedSockets() map[int]string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Clone(c.accepted)
}

func (c *records) resetAccepted(fd int) {
	c.keeper.Drop(c.forget(fd))
	sock.Reset(fd)
}

// Accept takes a socket from the keeper. One that no SYN waits for is reset.
func (p *Proxy) Accept(r keeper.Record) {
	<-p.running
	fd, ends := p.records.noteAccepted(r)
	if !p.path.Deliver(nfq.KeyOf(fd, ends.Own, ends.Peer), fd) {
		p.config.Log.Debug("reset a connection that no SYN expected", zap.Stringer("from", ends.Peer), zap.Stringer("to", ends.Own))
		p.records.resetAccepted(fd)
	}
}

// HandToKeeper gives the keeper all that it must hold before it is armed: the proxy's set-up,
// and the records that an earlier daemon has left, which may be nil.
func (p *Proxy) HandToKeeper(records keeper.Records) {
	outline, _ := json.Marshal(Outline{Links: p.Links(), Epoch: p.epoch}) // plain fields
	p.site.Keeper.Put(append(slices.Collect(maps.Values(records)),
		keeper.Record{Name: pipesRecord, Files: p.pipes.Files()},
		keeper.Record{Name: outlineRecord, Note: outline},
		keeper.Record{Name: keeper.Listener, Files: []int{p.path.Listener()}})...)
}

func (p *Proxy) save(state func() *savedState) {
	p.records.saving.Lock()
	defer p.records.saving.Unlock()
	if note, err := json.Marshal(state()); err == nil {
		_ = p.site.Keeper.PutLarge(stateRecord, note) // without it the next daemon learns anew
	}
}

func (p *Proxy) saveIfBusy(now time.Time) {
	var traffic uint64
	p.eachGovernor(func(running *governor.Governor) {
		for _, direction := range running.Traffic() {
			traffic += direction.Governed
		}
	})
	if c := &p.records; now.Sub(c.savedAt) >= savePeriod && traffic != c.savedTraffic {
		c.savedAt, c.savedTraffic = now, traffic
		p.save(p.estimates)
	}
}

// estimates leaves the counters out. After a crash they would run backward, which
// monitoring takes for a new count of that size.
func (p *Proxy) estimates() *savedState {
	p.mu.Lock()
	state := &savedState{Paused: p.paused}
	p.mu.Unlock()
	state.Record = p.record.Path()
	for _, l := range p.links {
		known := savedLink{Name: l.name}
		known.Governor = l.governor.Estimates()
		state.Links = append(state.Links, known)
	}
	return state
}

// finalState describes a suspended proxy. After a restart, unlike a takeover, the counters,
// a pause and a recording begin anew.
func (p *Proxy) finalState(takeover bool) *savedState {
	state := p.estimates()
	state.Governed = map[uint64]*governor.SavedConn{}
	for _, c := range p.watcher.all() {
		if c.governed != nil {
			state.Governed[c.split.ID] = c.governed.Export()
		}
	}
	if !takeover {
		state.Paused, state.Record = false, ""
		return state
	}
	for i, l := range p.links {
		state.Links[i].Counters = p.exportCounters(l)
	}
	return state
}
