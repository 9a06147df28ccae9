package page

import (
	"context"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
)

const (
	// mostClients fits within the descriptors that the proxy leaves.
	mostClients    = 32
	longestRequest = 16 << 10
	// clientTimeout is for a request to arrive, and again for its answer to be taken.
	clientTimeout = 10 * time.Second
	closeTimeout  = time.Second
)

// httpServer serves one listener.
type httpServer struct {
	http.Server
	listener *net.TCPListener

	mu sync.Mutex
	// clients are in the order of their last request.
	clients []net.Conn
}

func serveHTTP(listener *net.TCPListener, handler http.Handler, log *zap.Logger) *httpServer {
	s := &httpServer{listener: listener, Server: http.Server{Handler: handler, ReadTimeout: clientTimeout, WriteTimeout: clientTimeout, MaxHeaderBytes: longestRequest}}
	s.ConnState = s.track
	s.ErrorLog, _ = zap.NewStdLogAt(log, zap.DebugLevel) // the level exists
	go func() { _ = s.Serve(listener) }()                // it ends by close
	return s
}

// track makes room by dropping the client that has been silent for longest, so that those
// who only hold connections open lock nobody out.
func (s *httpServer) track(client net.Conn, state http.ConnState) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.clients = slices.DeleteFunc(s.clients, func(c net.Conn) bool { return c == client }); state != http.StateClosed {
		s.clients = append(s.clients, client)
	}
	if len(s.clients) > mostClients {
		_ = s.clients[0].Close()
		s.clients = slices.Delete(s.clients, 0, 1)
	}
}

// close lets answers that are under way be finished.
func (s *httpServer) close() {
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	_, _, _ = s.Shutdown(ctx), s.Close(), s.listener.Close()
}
