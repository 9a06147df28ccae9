package page

import (
	"fmt"
	"hash/maphash"
	"net"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/VictoriaMetrics/metrics"

	"go.uber.org/zap"

	"headgate/internal/history"
	"headgate/internal/status"
)

// Server serves the page. Until a Change gives it an address it has no goroutine and no socket.
type Server struct {
	snapshot func(status.Query) status.Snapshot
	log      *zap.Logger
	config   atomic.Pointer[Config]
	history  *atomic.Pointer[history.Follower]
	guard    guard
	delays   *metrics.Set

	mu   sync.Mutex
	http *httpServer
	// inherited is the listener of the daemon before, until the first Commit.
	inherited *net.TCPListener
}

// New takes the source of the daemon's status, which any goroutine may call, and its
// history, which must be there by the first Commit.
func New(snapshot func(status.Query) status.Snapshot, past *atomic.Pointer[history.Follower], log *zap.Logger) *Server {
	return &Server{snapshot: snapshot, history: past, log: log, delays: metrics.NewSet(), guard: guard{seed: maphash.MakeSeed()}}
}

// Change is a Config that can no longer fail. End it with Commit or Abort before
// preparing another.
type Change struct {
	server *Server
	config Config
	// listener is nil to serve nothing. isNew says that the Change has opened it.
	listener *net.TCPListener
	isNew    bool
}

// Prepare opens the listener that a Config needs, and changes nothing else.
func (s *Server) Prepare(config Config) (change *Change, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change, present := &Change{server: s, config: config}, s.inherited
	if s.http != nil {
		present = s.http.listener
	}
	switch {
	case !config.address.IsValid():
	case present != nil && fits(present, config):
		change.listener = present
	default:
		if change.listener, err = listen(config.address, present); err != nil {
			return nil, err
		}
		change.isNew = true
	}
	return change, nil
}

// fits takes port 0 to mean the port that was once chosen for it.
func fits(listener *net.TCPListener, config Config) bool {
	at := addressOf(listener.Addr())
	return at.Addr() == config.address.Addr() && (at.Port() == config.address.Port() || config.address.Port() == 0)
}

// Abort leaves the server as it was. It does nothing after Commit.
func (c *Change) Abort() {
	if c.isNew {
		_ = c.listener.Close()
	}
}

// Commit puts the Change in force. It waits for answers that are under way, so
// the caller must hold no lock that a snapshot takes.
func (c *Change) Commit() {
	s := c.server
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.inherited != nil && s.inherited != c.listener {
		_ = s.inherited.Close()
	}
	s.inherited, c.isNew = nil, false
	// First, so that no client of the old listener is served under the new one's rules.
	if s.http != nil && s.http.listener != c.listener {
		s.http.close()
		s.http = nil
	}
	s.config.Store(&c.config)
	if c.listener != nil && s.http == nil {
		s.http = serveHTTP(c.listener, s.handler(), s.log)
		at := addressOf(c.listener.Addr())
		s.log.Info("serving the status page", zap.String("url", fmt.Sprintf("http://%v/", at)))
		if !isHere(at.Addr()) {
			s.log.Warn("the status page's address is not this machine's yet", status.HTTPAddress.Field(), zap.Stringer("address", at.Addr()))
		}
	}
}

// Close stops serving.
func (s *Server) Close() { (&Change{server: s}).Commit() }

// outlivePanic keeps a fault in the page from resetting every connection in the house.
func (s *Server) outlivePanic() {
	if fault := recover(); fault != nil {
		s.log.Error("the status page has failed", status.PageFailed.Field(), zap.String("panic", fmt.Sprint(fault)), zap.String("stack", string(debug.Stack())))
	}
}

// Listener is what a daemon that takes over should Inherit. It is nil if there is none.
func (s *Server) Listener() *net.TCPListener {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.http == nil {
		return nil
	}
	return s.http.listener
}

// Inherit takes the listener of the daemon before, ahead of the first Prepare. The
// server accepts nothing on it until Commit, and closes it if it is not needed.
func (s *Server) Inherit(listener *net.TCPListener) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inherited = listener
}
