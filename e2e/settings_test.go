//go:build linux

package e2e

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
	"golang.org/x/text/encoding/unicode"

	"headgate/internal/status"
)

func writeSettings(t *testing.T, text string) (file string) {
	t.Helper()
	file = filepath.Join(t.TempDir(), "headgate.toml")
	must(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

// reloadWith returns once the daemon has taken the text, or refused it.
func (r *rig) reloadWith(file, text string) {
	r.t.Helper()
	outcomes := func() int {
		return strings.Count(r.daemon.log(), "reloaded") + strings.Count(r.daemon.log(), "the reload failed")
	}
	before := outcomes()
	must(r.t, os.WriteFile(file, []byte(text), 0o600))
	r.daemon.signal(unix.SIGHUP)
	waitUntil(r.t, "the daemon has read the file", func() bool { return outcomes() > before })
}

func (r *rig) expectController(name string) {
	r.t.Helper()
	if got := r.status().Links[0].Controller; got != name {
		r.t.Fatalf("the controller is %s, want %s", got, name)
	}
}

func (r *rig) waitForLinkLeg(controller string, runs bool) {
	r.t.Helper()
	if !eventually(func() bool { return slices.Contains(r.linkLegInfo(), controller) == runs }) {
		r.t.Fatalf("want %s on the link leg: %v, and it has %v", controller, runs, r.linkLegInfo())
	}
}

func TestFileFromNotepadIsObeyedAndFlagsWin(t *testing.T) {
	t.Parallel()
	text, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(
		"link = \"WAN0\"\r\ncc = \"Sweet\"\r\nshim = \"OFF\"\r\nexclude = [\"192.0.2.0/24\"]\r\nverbose = True\r\n")
	must(t, err)
	r, file := newRig(t, homePath), writeSettings(t, text)
	r.startDaemon("--config", file, "--cc", "knee")
	r.expectPassthrough(waitLimit)
	r.expectLog(`"reason": "excluded"`)
	if s := r.status(); s.Config != file || s.Links[0].Name != wan.device || s.Links[0].Controller != "knee" {
		t.Errorf("the status is %+v", s)
	}
	r.reloadWith(file, `cc = "bfa"`)
	r.expectController("knee")
	r.connect().exchange(t)
}

func TestBadFileStopsTheStartAndChangesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, homePath)
	r.expectRefusal(r.newDaemon("--config", writeSettings(t, "# mine\n\nlnik = 'wan0'\n")), "line 3", "lnik", `"link"`)
	r.expectRefusal(r.newDaemon("--config", writeSettings(t, "cc = 'knee'\nlink = 'wan7'\n")), "line 2", "wan7", "wan0")
}

func TestReloadReachesOpenConnections(t *testing.T) {
	const limited = "shim = 'off'\nup = '" + ceiling + "'\ndown = '" + ceiling + "'\n"
	t.Parallel()
	file := writeSettings(t, limited)
	r := newSplittingRig(t, homePath, "--config", file, "--grace", "0s")
	r.shapeTo20Mbit()
	idle, floods := r.connect(), r.floodBothWays()
	expectHeldBack(t, floods, true)
	for _, controller := range []string{"reno", "kernel"} {
		r.reloadWith(file, "shim = 'off'\ncc = '"+controller+"'")
		r.expectController(controller)
		expectHeldBack(t, floods, false)
		r.reloadWith(file, limited)
		expectHeldBack(t, floods, true)
	}
	r.reloadWith(file, "")
	idle.exchange(t)
	r.expectWarnings()
}

func TestReloadChangesWhatIsSplitAndLogged(t *testing.T) {
	t.Parallel()
	r, file := newRig(t, homePath), writeSettings(t, "cc = 'kernel'")
	before := r.systemState()
	r.startDaemon("--config", file, "--grace", "0s")
	first, quic := r.connect(), netip.AddrPortFrom(wan.host(ipv4), quicPort)

	r.reloadWith(file, "only = '203.0.113.2'\nquic = 'tcp'\nverbose = true\nlog-format = 'json'\nmax-connections = 50")
	r.expectPassthrough(waitLimit)
	r.expectNeighborSplit()
	r.expectEcho(r.server, quic, unix.ECONNREFUSED)
	r.expectLog(`"reason":"excluded"`)
	if link := r.status().Links[0]; link.Controller != "knee" || link.Connections.Limit != 50 {
		t.Errorf("the link is %+v", link)
	}

	r.reloadWith(file, "link = 'wan0'")
	r.expectEcho(r.server, quic, nil)
	c := r.connect()
	transfer(t, c.responder, c.initiator, megabyte)
	r.waitForStatus("the new controller governs", func(s status.Snapshot) bool { return s.Links[0].Down.GovernedBytes > 0 })
	if strings.Contains(r.daemon.log(), c.source().String()) {
		t.Error("the log is still verbose")
	}
	first.exchange(t)
	r.expectWarnings()
	r.daemon.stop()
	r.expectSystemState(before)
}

func TestBadReloadLeavesEverySettingInForce(t *testing.T) {
	// Each bad file also has good changes, none of which may show.
	const good = "exclude = '192.0.2.2'\nquic = 'tcp'\nverbose = true\n"
	t.Parallel()
	file := writeSettings(t, "cc = 'sweet'\nshim = 'off'")
	r := newRig(t, homePath)
	r.startDaemon("--config", file, "--grace", "0s")
	open := r.connect()
	for _, bad := range []struct{ line, code, mention string }{
		{"targte = '5ms'", "config-invalid", `line 4: unknown key "targte": did you mean "target"?`},
		{"marks = 0x03000000", "restart-needed", "line 4: marks"},
		{"cc = 'kernel:nosuch'", "config-invalid", "nosuch"},
		{"link = 'lan1'", "restart-needed", "from wan0 to lan1"},
		{"down = 50", "config-invalid", "line 4: down"},
	} {
		r.reloadWith(file, good+bad.line)
		s := r.expectWarnings(bad.code)
		if !strings.Contains(s.Warnings[0].Detail, bad.mention) || s.Links[0].Controller != "sweet" {
			t.Errorf("after %s the status is %+v", bad.line, s)
		}
		r.connect().exchange(t)
		r.expectEcho(r.server, netip.AddrPortFrom(wan.host(ipv4), quicPort), nil)
	}
	if strings.Contains(r.daemon.log(), "DEBUG") {
		t.Error("a refused file made the log verbose")
	}
	r.reloadWith(file, good)
	r.expectWarnings()
	r.expectPassthrough(waitLimit)
	open.exchange(t)
}

func TestHangupWithoutAFileChangesNothing(t *testing.T) {
	t.Parallel()
	r := newSplittingRig(t, homePath, "--grace", "0s")
	c := r.connect()
	r.daemon.signal(unix.SIGHUP)
	r.expectLog("nothing to reload")
	c.exchange(t)
	r.connect().exchange(t)
}

func TestReloadCorrectsTheLinkThatIsWaitedFor(t *testing.T) {
	t.Parallel()
	r, file := newRig(t, homePath), writeSettings(t, "wait = true\nlink = 'wan9'")
	r.daemon = r.newDaemon("--config", file, "--grace", "0s")
	r.daemon.launch(r.gateway)
	r.expectLog("waiting for the link")
	if s := r.expectWarnings("link-missing"); s.State != status.Waiting {
		t.Errorf("the state is %s", s.State)
	}
	r.reloadWith(file, "link = 'wan0'\ncc = 'kernel'")
	r.expectLog("ready")
	r.expectWarnings()
	r.expectController("kernel")
	r.connect().exchange(t)
}

func TestRaisingACapClearsItsWarning(t *testing.T) {
	t.Parallel()
	file := writeSettings(t, "max-connections = 1")
	r := newSplittingRig(t, homePath, "--config", file, "--grace", "0s")
	r.connect()
	r.open(net.Dialer{}).exchange(t)
	r.expectWarnings("connection-limit")
	r.reloadWith(file, "")
	r.connect()
	r.expectWarnings()
}

func shimFollowsAReload(t *testing.T) {
	file := writeSettings(t, "")
	r := newSplittingRig(t, homePath, "--config", file, "--grace", "0s")
	r.shapeTo20Mbit()
	c := r.connect()
	startFlood(t, c.initiator, c.responder)
	r.reloadWith(file, "cc = 'africa'")
	name := shimInLog.FindStringSubmatch(r.daemon.log())
	if name == nil {
		t.Fatal("the log does not say that uploads run on the shim")
	}
	r.waitForLinkLeg(name[1], true)
	r.reloadWith(file, "cc = 'africa'\nshim = false")
	r.waitForLinkLeg(name[1], false)
}

// These are all the keys of the release that had its packet path in the gateway's own namespace.
func TestSettingsOfTheFirstReleaseLoad(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	r := newRig(t, homePath)
	r.startDaemon("--config", writeSettings(t, `link = ["wan0", "lan1:target=25ms,up=5Mbit"]
subscribers = []
delegated-prefix = 56
subscriber-list = ""
subscriber-idle = "10m"
quic = "pass"
exclude = ["192.0.2.7", "2001:db8::/32", "22", "6881-6889"]
only = ["192.0.2.0/24"]
reserved-ports = "9810-9873"
cc = "knee"
target = "5ms"
down = "50Mbit"
up = "10Mbit"
shim = "auto"
max-connections = 4096
max-dials = 512
max-buffered = "32MB"
starved = "pass"
marks = "0x60000000"
keepalive = "2h"
grace = "0s"
wait = true
http = "127.0.0.1:9815"
http-password = "choose your own"
http-host = ["router.example"]
log-format = "text"
verbose = false
record = "`+dir+`/samples.jsonl"
`))
	r.connect().exchange(t)
}

func TestAHugeValueInAReloadDelaysNoStop(t *testing.T) {
	t.Parallel()
	file := writeSettings(t, "")
	r := newSplittingRig(t, homePath, "--config", file, "--grace", "0s")
	r.reloadWith(file, "exclude = '"+strings.Repeat("198.18.0.1 ", 40_000)+"'")
	r.expectWarnings()
	r.reloadWith(file, "exclude = '"+strings.Repeat("x", 400_000)+"'")
	if detail := r.expectWarnings("config-invalid").Warnings[0].Detail; len(detail) > 500 {
		t.Errorf("the warning is %.600q", detail)
	}
	r.daemon.signal(unix.SIGHUP)
	r.daemon.stop()
}

func TestASubscriberWithNoAddressIsLogged(t *testing.T) {
	t.Parallel()
	const header = "Circuit ID,Circuit Name,Device ID,IPv4,IPv6\n"
	r, list := newRig(t, homePath), writeList(t, header+"1,Ann,1,,\n")
	r.startDaemon("--link", lan.device, "--subscriber-list", list, "--grace", "0s")
	r.expectLog("line 2: a subscriber with no address")
	r.reloadWith(list, header+"1,Ann,1,192.0.2.2,\n2,Bo,2,,\n")
	r.expectLog("line 3: a subscriber with no address")
}
