package ab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
	"headgate/internal/units"
)

const (
	// smallestFile keeps a run from becoming a flood of requests.
	smallestFile = 1e6
	// handshakeGap is five times that of UDP probes, as the server is somebody else's.
	handshakeGap = 100 * time.Millisecond
	// firstWindow is about the most that a server sends before it hears from us.
	firstWindow = 64 << 10
)

// web is a file on somebody's server. Delay is measured by TCP handshakes from the
// reserved ports, which its kernel answers, and which need no privileges here.
type web struct {
	about  peerInfo
	dialer *dialer
	log    *probeLog
	url    *url.URL // after any redirection
	probes sync.WaitGroup
}

// openWeb follows redirections once, and keeps to the address that it ends at,
// so that both arms meet the same server.
func openWeb(ctx context.Context, s settings, d *dialer, log *probeLog) (*web, error) {
	given, err := url.Parse(s.Target)
	if err != nil || given.Hostname() == "" || given.Scheme != "http" && given.Scheme != "https" {
		return nil, errors.New("that is no address of a file: write it like https://example.org/large.iso")
	}
	// A password or a signed query stays out of messages and reports.
	name := (&url.URL{Scheme: given.Scheme, Host: given.Host, Path: given.Path}).String()
	p := &web{dialer: d, log: log, url: given, about: peerInfo{
		name: name, time: forever, bytes: unlimited, probeBytes: 220, probeGap: handshakeGap, slack: 3 * load.Step,
		probeHint: fmt.Sprintf("check that no firewall blocks connections from the ports %s", d.reserved),
	}}
	client := newClient(func(ctx context.Context, address string) (*net.TCPConn, error) {
		conn, err := d.dialFrom(ctx, 0, address)
		if err == nil {
			err = conn.SetReadBuffer(firstWindow / 2) // for a server that ignores the range
		}
		return conn, err
	})
	defer client.CloseIdleConnections()
	client.Timeout = replyTimeout
	trace := &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) { p.about.address = plainAddress(got.Conn.RemoteAddr()) }}
	response, err := p.get(httptrace.WithClientTrace(ctx, trace), client, "bytes=0-0")
	if err != nil {
		return nil, fmt.Errorf("%s: %w: name a large file that anyone can download", name, err)
	}
	defer response.Body.Close()
	p.url = response.Request.URL
	p.about.firstBytes = map[string]string{"http": "GET ", "https": "\x16\x03\x01"}[p.url.Scheme]
	if size := fileSize(response); size >= 0 && size < smallestFile {
		return nil, fmt.Errorf("%s has only %s: name a file that takes ten seconds or more to download", name, units.FormatSize(size))
	}
	return p, nil
}

// fileSize is negative if the server does not say.
func fileSize(response *http.Response) int64 {
	if response.StatusCode != http.StatusPartialContent {
		return response.ContentLength
	}
	var first, last, size int64
	if _, err := fmt.Sscanf(response.Header.Get("Content-Range"), "bytes %d-%d/%d", &first, &last, &size); err != nil {
		return -1
	}
	return size
}

// newClient speaks HTTP/1.1 with no proxy, so that a download is one connection to the server itself.
func newClient(dial func(ctx context.Context, address string) (*net.TCPConn, error)) *http.Client {
	return &http.Client{Transport: &http.Transport{
		DisableCompression: true,
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			conn, err := dial(ctx, address)
			if err != nil {
				return nil, err
			}
			return conn, nil
		},
	}}
}

// get asks for a part of the file, or with no part for all of it.
func (p *web) get(ctx context.Context, client *http.Client, part string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, p.url.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("User-Agent", "headgate-ab")
	if part != "" {
		request.Header.Set("Range", part)
	}
	response, err := client.Do(request)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return nil, errors.New(printable(withURL.Err.Error()))
	}
	if err == nil && response.StatusCode != http.StatusOK && response.StatusCode != http.StatusPartialContent {
		response.Body.Close()
		return nil, fmt.Errorf("the server answers %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return response, err
}

func (p *web) info() peerInfo { return p.about }

func (p *web) probe(ctx context.Context, number int) {
	p.probes.Go(func() {
		// Handshakes that wait any longer would leave no port for the downloads.
		ctx, cancel := context.WithTimeout(ctx, p.log.interval()*time.Duration(p.dialer.reserved.Len())*5/8)
		defer cancel()
		sent := p.log.send(number)
		if conn, err := p.dialer.dial(ctx, passthrough, p.about.address); err == nil {
			p.log.answer(number, sent+handshakeTime(conn, load.Now()-sent), 0)
			load.Reset(conn)
		}
	})
}

// handshakeTime prefers the kernel's figure when this program was scheduled late. It is
// coarse on macOS, and after a lost SYN it covers only the second try, a second later.
func handshakeTime(conn *net.TCPConn, ours time.Duration) time.Duration {
	if kernels, known := load.AckTime(conn); known && ours-kernels > 2*time.Millisecond && ours-kernels < 900*time.Millisecond {
		return kernels
	}
	return ours
}

func (p *web) close() { p.probes.Wait() }

// downloads is the state that the flows of one run share.
type downloads struct {
	*web
	run       RunSpec
	zero      time.Duration
	meter     *load.Meter
	read      atomic.Int64
	restarts  atomic.Int64
	exhausted atomic.Bool
}

func (p *web) transfer(ctx context.Context, a arm, run RunSpec) (outcome, error) {
	d := &downloads{web: p, run: run, zero: load.Now(), meter: load.NewMeter(run.Flows[link.Down], run.Settle, run.Duration)}
	runCtx, stop := context.WithCancel(ctx)
	defer stop()
	o := outcome{zero: d.zero}
	o.failures = eachFlow(runCtx, run, d.zero, func(ctx context.Context, _ link.Direction, index int) error {
		// The transport would let a dial outlive its request.
		client := newClient(func(context.Context, string) (*net.TCPConn, error) { return p.dialer.dial(ctx, a, p.about.address) })
		client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
		defer client.CloseIdleConnections()
		err := d.repeat(ctx, client, index)
		if errors.Is(err, load.ErrExhausted) {
			d.exhausted.Store(true)
			stop()
		}
		return err
	})
	o.payload, o.exhausted = d.read.Load()+d.lastTrip(), d.exhausted.Load()
	if o.exhausted {
		o.payload += d.lastTrip()
	}
	o.readings[link.Down] = d.meter.Reading()
	if d.restarts.Load() > int64(run.Flows[link.Down])*int64(1+run.Duration/(2*time.Second)) {
		o.notes = append(o.notes, "The file is so small that it was fetched many times in a run. A larger one would fill the link better.")
	}
	return o, ctx.Err()
}

// repeat downloads the file again and again.
func (d *downloads) repeat(ctx context.Context, client *http.Client, index int) error {
	buffer := make([]byte, 64<<10)
	for ; ; d.restarts.Add(1) {
		response, err := d.get(ctx, client, "")
		if err != nil {
			return err
		}
		size, err := d.count(response.Body, buffer, index)
		response.Body.Close()
		if err != nil {
			return err
		}
		if size < smallestFile {
			return fmt.Errorf("the file ended after only %s", units.FormatSize(size))
		}
	}
}

func (d *downloads) count(body io.Reader, buffer []byte, index int) (size int64, err error) {
	for limit := d.run.Bytes[link.Down]; err == nil; {
		var n int
		n, err = body.Read(buffer)
		size += int64(n)
		d.meter.Count(index, load.Now()-d.zero, n)
		// The server goes on until it learns of our reset, and its window may double meanwhile.
		if read := d.read.Add(int64(n)); 3*read >= limit && read+2*d.lastTrip() >= limit {
			return size, load.ErrExhausted
		}
	}
	if errors.Is(err, io.EOF) {
		return size, nil
	}
	return size, err
}

// lastTrip is what was read in the last round trip, which is about what is on its way.
func (d *downloads) lastTrip() int64 {
	return d.meter.Recent(min(load.Now()-d.zero, d.run.Duration), d.log.latest())
}
