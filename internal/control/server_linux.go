package control

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// timeout bounds the wait for a request, and the whole of an unprivileged client's request.
	timeout = 2 * time.Second
	// Unprivileged users are neither root nor the daemon's own.
	mostUnprivileged, mostOfOneUser = 16, 4
	// acceptRetry is the pause while descriptors are short.
	acceptRetry = 100 * time.Millisecond
)

// Access says who may make a request.
type Access bool

// The kinds of access.
const (
	Anyone Access = false
	// Owners are root and the daemon's own user.
	Owners Access = true
)

// Peer is the process at the other end. PID is zero if it is in another PID namespace.
type Peer struct {
	PID int
	UID uint32
}

// IsOwner says whether the peer is root, or this process's user.
func (p Peer) IsOwner() bool { return p.UID == 0 || p.UID == uint32(os.Geteuid()) }

// Handler serves a request, in a goroutine of its own. Nothing after the request's
// line has been read. An owner's connection has no deadline. The server closes it
// when the handler returns.
type Handler func(conn *net.UnixConn, peer Peer)

type route struct {
	access  Access
	handler Handler
}

// Server is the daemon's end.
type Server struct {
	listener *net.UnixListener
	// proof is a packet socket that receives nothing. It is -1 without the privilege.
	proof   int
	closing context.Context
	stop    context.CancelFunc
	serving sync.WaitGroup

	mu           sync.Mutex
	routes       map[string]route
	unprivileged map[uint32]int
}

// Listen takes a name. Clients wait until Serve is called.
func Listen() (*Server, error) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: usualName})
	if errors.Is(err, unix.EADDRINUSE) {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: usualName + "/" + rand.Text()})
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the control socket: %w", err)
	}
	s := &Server{listener: listener, routes: map[string]route{}, unprivileged: map[uint32]int{}}
	s.closing, s.stop = context.WithCancel(context.Background())
	if s.proof, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0); err != nil {
		s.proof = -1
	}
	return s, nil
}

// Handle adds a request. It may be called while the server runs.
func (s *Server) Handle(request string, access Access, handler Handler) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.routes[request] = route{access, handler}
}

// Serve answers requests in the background, until Close.
func (s *Server) Serve() {
	s.serving.Go(func() {
		for {
			conn, err := s.listener.AcceptUnix()
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				time.Sleep(acceptRetry)
			default:
				s.admit(conn)
			}
		}
	})
}

func (s *Server) admit(conn *net.UnixConn) {
	peer, err := PeerOf(conn)
	_ = conn.SetDeadline(time.Now().Add(timeout))
	if err != nil || !s.enter(peer) {
		fmt.Fprintln(conn, "the daemon is busy with other users' requests: try again, or as root")
		conn.Close()
		return
	}
	s.serving.Go(func() {
		defer conn.Close()
		defer s.leave(peer)
		defer context.AfterFunc(s.closing, func() { _ = conn.SetDeadline(time.Now()) })()
		s.answer(conn, peer)
	})
}

func (s *Server) enter(peer Peer) bool {
	if peer.IsOwner() {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	total := 0
	for _, count := range s.unprivileged {
		total += count
	}
	if total >= mostUnprivileged || s.unprivileged[peer.UID] >= mostOfOneUser {
		return false
	}
	s.unprivileged[peer.UID]++
	return true
}

func (s *Server) leave(peer Peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unprivileged[peer.UID]--; s.unprivileged[peer.UID] <= 0 {
		delete(s.unprivileged, peer.UID)
	}
}

func (s *Server) answer(conn *net.UnixConn, peer Peer) {
	request, err := readLine(conn)
	if err != nil {
		return
	}
	s.mu.Lock()
	route, known := s.routes[request]
	s.mu.Unlock()
	switch {
	case !known:
		fmt.Fprintln(conn, "the running daemon does not take this request: it is still starting, or of another version")
	case route.access == Owners && !peer.IsOwner():
		fmt.Fprintf(conn, "permission denied: only root and the daemon's own user may ask for %s: try again with sudo\n", request)
	default:
		if peer.IsOwner() {
			_ = conn.SetDeadline(time.Time{})
		}
		if s.closing.Err() == nil {
			fmt.Fprintln(conn, accepted)
			route.handler(conn, peer)
		}
	}
}

// FreeName leaves new clients to another daemon. Requests that are under way go on.
func (s *Server) FreeName() { s.listener.Close() }

// Close frees the name, ends the reads and writes of handlers, and waits for them.
func (s *Server) Close() {
	s.FreeName()
	s.stop()
	s.serving.Wait()
	if s.proof >= 0 {
		unix.Close(s.proof)
		s.proof = -1
	}
}

// PeerOf asks the kernel who is at the other end.
func PeerOf(conn *net.UnixConn) (peer Peer, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return peer, err
	}
	var credentials *unix.Ucred
	reached := raw.Control(func(fd uintptr) { credentials, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err = errors.Join(reached, err); err != nil {
		return peer, err
	}
	return Peer{PID: int(credentials.Pid), UID: credentials.Uid}, nil
}
