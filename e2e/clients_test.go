//go:build linux

package e2e

import (
	"crypto/ed25519"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cgi"
	"net/http/httptest"
	"net/netip"
	"net/textproto"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
)

// Real clients, against small servers of the tests' own.

// expectSplits checks, by the log of a verbose daemon, that some connection was split.
func (r *rig) expectSplits() {
	r.t.Helper()
	if r.daemon != nil && !strings.Contains(r.daemon.log(), "DEBUG split") {
		r.t.Error("no connection was split")
	}
}

// withClient is inBothModes with a verbose daemon.
func withClient(t *testing.T, program string, scenario func(*testing.T, *rig)) {
	requirePrograms(t, program)
	t.Parallel()
	for _, mode := range []string{"passthrough", "headgate"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, homePath)
			if mode == "headgate" {
				r.startDaemon("-v")
			}
			scenario(t, r)
		})
	}
}

// fetch runs a program on the client, which must print size bytes of the payload.
func (r *rig) fetch(size int64, stdin io.Reader, name string, args ...string) {
	r.t.Helper()
	var got checksum
	var stderr strings.Builder
	cmd := r.client.command(name, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, &got, &stderr
	if err := r.client.Do(cmd.Run); err != nil {
		r.t.Fatalf("%s: %v\n%s", name, err, &stderr)
	}
	got.expectPayload(r.t, size)
}

func (r *rig) webServer(handler http.Handler) *httptest.Server {
	server := &httptest.Server{Listener: r.listen(), Config: &http.Server{Handler: handler}, EnableHTTP2: true}
	r.t.Cleanup(server.Close)
	return server
}

func TestCurlOverTLSAndHTTP2(t *testing.T) {
	withClient(t, "curl", func(t *testing.T, r *rig) {
		const size = 5 * megabyte
		server := r.webServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
			if request.ProtoMajor != 2 {
				t.Errorf("curl spoke %s", request.Proto)
			}
			_, _ = io.Copy(w, payload(size)) // a failure shows in the checksum
		}))
		server.StartTLS()
		r.fetch(size, nil, "curl", "--disable", "-sS", "--insecure", "--http2", server.URL)
		r.expectSplits()
	})
}

func TestGitClones(t *testing.T) {
	withClient(t, "git", func(t *testing.T, r *rig) {
		root := t.TempDir()
		origin, clone := filepath.Join(root, "origin"), filepath.Join(root, "clone")
		r.server.run("git", "init", "-q", origin)
		must(t, os.WriteFile(filepath.Join(origin, "file"), pattern(), 0o600))
		r.server.run("git", "-C", origin, "add", "file")
		r.server.run("git", "-C", origin, "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-qm", "Add a file")
		git, err := exec.LookPath("git")
		must(t, err)
		server := r.webServer(&cgi.Handler{Path: git, Args: []string{"http-backend"}, Env: []string{"GIT_PROJECT_ROOT=" + root, "GIT_HTTP_EXPORT_ALL=1"}})
		server.Start()
		r.client.run("git", "clone", "-q", server.URL+"/origin/.git", clone)
		r.fetch(int64(len(pattern())), nil, "git", "-C", clone, "show", "HEAD:file")
		r.expectSplits()
	})
}

// serveOne handles the first connection to the rig's service.
func (r *rig) serveOne(handle func(net.Conn) error) {
	listener := r.listen()
	var server sync.WaitGroup
	server.Go(func() {
		conn, err := listener.Accept()
		listener.Close()
		if err == nil {
			defer conn.Close()
			_ = conn.SetDeadline(time.Now().Add(transferLimit))
			err = handle(conn)
		}
		if err != nil {
			r.t.Errorf("the server: %v", err)
		}
	})
	r.t.Cleanup(func() {
		listener.Close()
		server.Wait()
	})
}

// echoOverSSH stays silent for a while, and then sends a session's input back.
func echoOverSSH(conn net.Conn, idle time.Duration) error {
	key, err := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	if err != nil {
		return err
	}
	config := &ssh.ServerConfig{NoClientAuth: true}
	config.AddHostKey(key)
	server, channels, requests, err := ssh.NewServerConn(conn, config)
	if err != nil {
		return err
	}
	go ssh.DiscardRequests(requests)
	offer := <-channels
	if offer == nil {
		return io.ErrUnexpectedEOF
	}
	session, commands, err := offer.Accept()
	if err != nil {
		return err
	}
	go func() {
		for command := range commands {
			_ = command.Reply(true, nil)
		}
	}()
	time.Sleep(idle)
	_, err = io.Copy(session, session)
	_, _ = session.SendRequest("exit-status", false, make([]byte, 4))
	session.Close()
	_ = server.Wait() // until the client hangs up
	return err
}

// The idle time outlasts the gateway's memory of a connection, which is shortened.
func TestSSHIdlesAndTransfers(t *testing.T) {
	withClient(t, "ssh", func(_ *testing.T, r *rig) {
		const size = 5 * megabyte
		r.gateway.setSysctl("net.netfilter.nf_conntrack_tcp_timeout_established", "4")
		r.serveOne(func(conn net.Conn) error { return echoOverSSH(conn, 6*time.Second) })
		r.fetch(size, io.MultiReader(pause(6*time.Second), payload(size)), "ssh", "-F", "none", "-p", fmt.Sprint(servicePort),
			"-o", "BatchMode=yes", "-o", "StrictHostKeyChecking=no", "-o", "UserKnownHostsFile=/dev/null", r.path.target().Addr().String(), "cat")
		r.expectSplits()
	})
}

// A pause is an empty reader that takes its time.
type pause time.Duration

func (p pause) Read([]byte) (int, error) {
	time.Sleep(time.Duration(p))
	return 0, io.EOF
}

// serveFTP knows just enough for curl to fetch one file, in either mode.
func (r *rig) serveFTP(conn net.Conn, passive *net.TCPListener, size int64) error {
	control := textproto.NewConn(conn)
	openData := passive.Accept
	for reply := "220 hello"; ; {
		if err := control.PrintfLine("%s", reply); err != nil {
			return err
		}
		line, err := control.ReadLine()
		command, argument, _ := strings.Cut(line, " ")
		switch {
		case err != nil || command == "QUIT":
			return nil //nolint:nilerr // the client has gone
		case command == "USER":
			reply = "230 welcome"
		case command == "TYPE":
			reply = "200 binary"
		case command == "EPSV":
			reply = fmt.Sprintf("229 Entering Extended Passive Mode (|||%d|)", addrPort(passive.Addr()).Port())
		case command == "EPRT":
			fields := strings.Split(argument, "|")
			openData = func() (net.Conn, error) {
				return r.server.dial(net.Dialer{}, netip.MustParseAddrPort(fields[2]+":"+fields[3]))
			}
			reply = "200 noted"
		case command == "RETR":
			_ = control.PrintfLine("150 sending")
			data, err := openData()
			if err != nil {
				return err
			}
			_, _ = io.Copy(data, payload(size)) // a failure shows in the checksum
			data.Close()
			reply = "226 sent"
		default:
			reply = "502 unknown"
		}
	}
}

func TestFTPWorksInBothModes(t *testing.T) {
	withClient(t, "curl", func(t *testing.T, r *rig) {
		fetch := func(flags ...string) {
			passive := r.server.listen(netip.AddrPortFrom(wan.host(ipv4), 0))
			r.serveOne(func(conn net.Conn) error { return r.serveFTP(conn, passive, megabyte) })
			r.fetch(megabyte, nil, "curl", append(flags, "-sS", "--max-time", "20", "ftp://"+r.path.target().String()+"/file")...)
		}
		if out, err := r.gateway.try("nft", fmt.Sprintf(`table inet helpers {
			ct helper files { type "ftp" protocol tcp; }
			chain assign { type filter hook prerouting priority filter; tcp dport %d ct helper set "files"; }
		}`, servicePort)); err != nil {
			t.Skipf("needs the module nf_nat_ftp: %s", out)
		}
		fetch()
		fetch("--ftp-port", "-")
		r.expectSplits()
	})
}
