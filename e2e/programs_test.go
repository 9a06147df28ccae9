//go:build linux

package e2e

import (
	"bytes"
	"io"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestCurlCarries100MBIntactEachWay(t *testing.T) {
	requirePrograms(t, "curl")
	inBothModes(t, allPaths(), func(t *testing.T, r *rig) {
		size := int64(100 * megabyte)
		if r.daemon == nil {
			size = megabyte // enough to prove the rig
		}
		site := r.servePayload(size)

		var downloaded checksum
		r.curl(site, 30001, nil, &downloaded)
		downloaded.expectPayload(t, size)

		r.curl(site, 30002, payload(size), io.Discard, "--upload-file", "-")
		(<-site.uploads).expectPayload(t, size)
	})
}

// A payloadSite is a web server that holds each request until the test has
// looked at its connection.
type payloadSite struct {
	arrived, proceed chan struct{}
	uploads          chan *checksum
}

func (r *rig) servePayload(size int64) *payloadSite {
	site := &payloadSite{make(chan struct{}, 1), make(chan struct{}, 1), make(chan *checksum, 1)}
	handler := func(w http.ResponseWriter, request *http.Request) {
		site.arrived <- struct{}{}
		select {
		case <-site.proceed:
		case <-r.t.Context().Done():
			return
		}
		// A failed copy shows in the checksum.
		if request.Method == http.MethodPut {
			var got checksum
			_, _ = io.Copy(&got, request.Body)
			site.uploads <- &got
		} else {
			_, _ = io.Copy(w, payload(size))
		}
	}
	server := &http.Server{Handler: http.HandlerFunc(handler)}
	listener := r.listen()
	go func() { _ = server.Serve(listener) }()
	r.t.Cleanup(func() { server.Close() })
	return site
}

func (r *rig) curl(site *payloadSite, sourcePort uint16, stdin io.Reader, stdout io.Writer, flags ...string) {
	r.t.Helper()
	var stderr bytes.Buffer
	curl := r.initiator().command("curl", append([]string{
		"--disable", "--silent", "--show-error", "--fail", "--globoff",
		"--max-time", strconv.Itoa(int(transferLimit.Seconds())),
		"--local-port", strconv.Itoa(int(sourcePort)),
		"http://" + r.path.target().String() + "/payload",
	}, flags...)...)
	curl.Stdin, curl.Stdout, curl.Stderr = stdin, stdout, &stderr
	finished := make(chan error, 1)
	go func() { finished <- r.initiator().Do(curl.Run) }()

	select {
	case <-site.arrived:
	case err := <-finished:
		r.t.Fatalf("curl ended before its request arrived: %v\n%s", err, &stderr)
	case <-time.After(waitLimit):
		r.t.Fatal("curl's request did not arrive")
	}
	r.expectSplitIfRunning(netip.AddrPortFrom(r.path.source(), sourcePort))
	site.proceed <- struct{}{}
	if err := <-finished; err != nil {
		r.t.Fatalf("curl: %v\n%s", err, &stderr)
	}
}

func TestIperf3AndPingWork(t *testing.T) {
	requirePrograms(t, "iperf3", "ping")
	inBothModes(t, allPaths(), func(_ *testing.T, r *rig) {
		r.iperf3()
		r.iperf3("--reverse")
		r.initiator().run("ping", "-n", "-c", "2", "-i", "0.2", "-w", "15", r.path.target().Addr().String())
	})
}

func (r *rig) iperf3(flags ...string) {
	r.t.Helper()
	server := r.responder().command("iperf3", "--server", "--one-off", "--port", strconv.Itoa(servicePort))
	must(r.t, r.responder().Do(server.Start))
	defer func() {
		_ = server.Process.Kill() // it has usually ended by itself
		_ = server.Wait()
	}()
	waitUntil(r.t, "iperf3 listens", func() bool {
		return strings.Contains(r.responder().run("ss", "-Htln"), ":"+strconv.Itoa(servicePort))
	})
	target := r.path.target()
	r.initiator().run("iperf3", append(flags,
		"--client", target.Addr().String(), "--port", strconv.Itoa(int(target.Port())), "--bytes", "4M")...)
}
