package ab

import (
	"bytes"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
)

func TestNothingIsSentWithoutTheToken(t *testing.T) {
	r := start(t, roomy)
	c := r.join()
	c.ask(newRequest(1, time.Minute, 1e6))
	var wrongGreeting bytes.Buffer
	_, _ = Greet(&struct {
		io.Reader
		io.Writer
	}{strings.NewReader(""), &wrongGreeting}, &Key{2}) // nobody answers
	byToken := FlowHello(&token, c.reply.Welcome.Session, Flow{Run: 1})
	ofNoSession := FlowHello(&c.channel.Key, c.reply.Welcome.Session+1, Flow{Run: 1})
	for name, first := range map[string][]byte{
		"HTTP":                       []byte("GET / HTTP/1.1\r\nHost: example.org\r\nUser-Agent: test\r\n\r\n"),
		"zeros":                      make([]byte, 1000),
		"another token":              wrongGreeting.Bytes(),
		"a flow with the wrong key":  byToken[:],
		"a flow of no known session": ofNoSession[:],
	} {
		if sent := r.untilClosed(r.dial(first)); sent != 0 {
			t.Errorf("%s: the server sent %d bytes", name, sent)
		}
	}
}

func TestWhatWasOverheardCannotBeUsedAgain(t *testing.T) {
	r := start(t, roomy)
	c := r.join()
	c.ask(newRequest(1, time.Minute, 1e5))
	if bytes.Contains(c.said, token[:8]) || bytes.Contains(c.said, c.channel.Key[:8]) {
		t.Error("a key crossed the network")
	}
	const nonce = 16
	if sent := r.untilClosed(r.dial(c.said)); sent > nonce {
		t.Errorf("a recorded session got %d bytes", sent)
	}
	hello := c.hello(1, link.Down)
	if first, again := r.untilClosed(r.dial(hello)), r.untilClosed(r.dial(hello)); first == 0 || again != 0 {
		t.Errorf("a flow got %d bytes, and its recording %d", first, again)
	}
	c.ask(newRequest(2, time.Minute, 1e5))
	if sent := r.untilClosed(r.dial(hello)); sent != 0 {
		t.Errorf("a flow of an earlier run got %d bytes", sent)
	}
	if c.ask(newRequest(1, time.Minute, 1e5)).Refusal == "" {
		t.Error("a run's number was taken twice")
	}
}

func TestPendingConnectionsAreCappedAndLockNobodyOut(t *testing.T) {
	r := start(t, roomy, func(s *server) { s.helloTimeout = time.Hour })
	before := r.join()
	oldest := r.dial(nil)
	for range mostPending {
		r.dial([]byte(Magic))
	}
	r.untilClosed(oldest)
	if refusal := r.join().reply.Refusal + before.ask(Request{}).Refusal; refusal != "" {
		t.Error(refusal)
	}
}

func TestASilentPeerIsDropped(t *testing.T) {
	r := start(t, roomy, func(s *server) { s.helloTimeout = 50 * time.Millisecond })
	if sent := r.untilClosed(r.dial([]byte(Magic))); sent != 0 {
		t.Errorf("the server sent %d bytes", sent)
	}
}

func TestClientsAreCapped(t *testing.T) {
	r := start(t, caps{clients: 2, time: time.Minute, bytes: 1e9})
	first, second, third := r.join(), r.join(), r.join()
	if first.reply.Refusal+second.reply.Refusal != "" || !strings.Contains(third.reply.Refusal, "--max-clients") {
		t.Errorf("three clients got %+v, %+v and %+v", first.reply, second.reply, third.reply)
	}
	r.untilClosed(third.conn)
	first.conn.Close()
	eventually(t, "the place is free again", func() bool { return r.join().reply.Refusal == "" })
}

func TestTimeIsCapped(t *testing.T) {
	r := start(t, caps{clients: 1, time: time.Second, bytes: 1e9})
	c := r.join()
	c.ask(newRequest(1, LongestRun, 1e9))
	flow := r.dial(c.hello(1, link.Up))
	if r.untilClosed(c.conn); c.reply.Welcome.Time != time.Second {
		t.Errorf("the welcome is %+v", c.reply.Welcome)
	}
	r.untilClosed(flow)
}

func TestARunEndsByTheServersClock(t *testing.T) {
	r := start(t, roomy)
	c := r.join()
	c.ask(newRequest(1, 100*time.Millisecond, 1e9))
	hello := FlowHello(&c.channel.Key, c.reply.Welcome.Session, Flow{Run: 1, Direction: link.Up, Zero: time.Hour})
	if r.untilClosed(r.dial(hello[:])); c.ask(Request{}).Outcome.Exhausted {
		t.Error("the run ended for want of bytes")
	}
}

func TestBytesAreCappedOverAllClientsForADay(t *testing.T) {
	const most = 1e6
	r := start(t, caps{clients: 4, time: time.Minute, bytes: most})
	uploader, downloader := r.join(), r.join()
	uploader.ask(newRequest(1, time.Minute, 1e12))
	up := r.dial(append(uploader.hello(1, link.Up), make([]byte, UploadPadding+most/2)...))
	must(t, up.CloseWrite())
	r.untilClosed(up)
	downloader.ask(newRequest(1, time.Minute, 1e12))
	got := r.untilClosed(r.dial(downloader.hello(1, link.Down)))
	if outcome := downloader.ask(Request{}).Outcome; got > outcome.Sent || outcome.Sent > most/2 || outcome.Sent < most/2-load.SmallestChunk || !outcome.Exhausted {
		t.Errorf("after half of the bytes went up, %d came down: %+v", got, outcome)
	}
	uploader.ask(newRequest(2, time.Minute, 1e12))
	r.untilClosed(r.dial(append(uploader.hello(2, link.Up), make([]byte, most)...)))
	if outcome := uploader.ask(Request{}).Outcome; !outcome.Exhausted || outcome.Up.Bytes(0, 600) > 2*load.SmallestChunk {
		t.Errorf("an upload beyond the cap: %+v", outcome)
	}
	if refusal := r.join().reply.Refusal; !strings.Contains(refusal, "--max-bytes") {
		t.Errorf("a new client got %q", refusal)
	}
	r.mu.Lock()
	r.dayBegan = r.dayBegan.Add(-day)
	r.mu.Unlock()
	if reply := r.join().reply; reply.Welcome.Bytes != most {
		t.Errorf("on the next day a client got %+v", reply)
	}
}

func TestRequestsBeyondTheLimitsAreRefused(t *testing.T) {
	r := start(t, caps{clients: 99, time: time.Minute, bytes: 1e9})
	for name, change := range map[string]func(*RunSpec){
		"long":         func(run *RunSpec) { run.Duration = time.Hour },
		"crowded":      func(run *RunSpec) { run.Flows[link.Up] = 1e6 },
		"negative":     func(run *RunSpec) { run.Flows[link.Down] = -1 },
		"large writes": func(run *RunSpec) { run.Chunk[link.Down] = 1e9 },
		"empty writes": func(run *RunSpec) { run.Chunk[link.Up] = 0 },
	} {
		request := newRequest(1, time.Second, 1e6)
		if change(request.Run); r.join().ask(request).Refusal == "" {
			t.Errorf("a run that is %s was accepted", name)
		}
	}
	if refusal := r.joinAs(Version + 1).reply.Refusal; !strings.Contains(refusal, "same release") {
		t.Errorf("another version got %q", refusal)
	}
}

func TestBadServeOptionsNameTheFlag(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	for mention, change := range map[string]func(*ServeOptions){
		"--token":       func(o *ServeOptions) { o.Token.Token = "" },
		"--max-clients": func(o *ServeOptions) { o.MaxClients = 0 },
		"--max-time":    func(o *ServeOptions) { o.MaxTime = "0s" },
		"--max-bytes":   func(o *ServeOptions) { o.MaxBytes = "10" },
		"--listen:":     func(o *ServeOptions) { o.Listen = "127.0.0.1:port" },
		"with --listen": func(*ServeOptions) {},
	} {
		o := ServeOptions{Listen: taken.Addr().String(), Token: Token{Token: "long enough to be strong"}, MaxClients: 1, MaxTime: "1s", MaxBytes: "1MB"}
		change(&o)
		if err := Serve(t.Context(), o); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("the error %v does not mention %s", err, mention)
		}
	}
}
