package status

import (
	"maps"
	"slices"
	"time"
)

// Code names a warning for good. docs/troubleshooting.md has a section for each.
type Code string

// The codes.
const (
	AsymmetricRoute   Code = "asymmetric-route"
	BufferLimit       Code = "buffer-limit"
	ConfigInvalid     Code = "config-invalid"
	ConnectionLimit   Code = "connection-limit"
	ControlSocket     Code = "control-socket"
	ControllerFailed  Code = "controller-failed"
	CPUShort          Code = "cpu-short"
	CrashLoop         Code = "crash-loop"
	DialLimit         Code = "dial-limit"
	ForwardingOff     Code = "forwarding-off"
	HistoryFailed     Code = "history-failed"
	HTTPAddress       Code = "http-address"
	KeeperLost        Code = "keeper-lost"
	LinkMissing       Code = "link-missing"
	ListDoubtful      Code = "list-doubtful"
	LogLost           Code = "log-lost"
	NoDelaySignal     Code = "no-delay-signal"
	PageFailed        Code = "page-failed"
	PathBlocked       Code = "path-blocked"
	QueueOverflow     Code = "queue-overflow"
	RestartNeeded     Code = "restart-needed"
	RoutesMoved       Code = "routes-moved"
	ShaperUnavailable Code = "shaper-unavailable"
	ShimRefused       Code = "shim-refused"
	ShimUnavailable   Code = "shim-unavailable"
	SQMOn             Code = "sqm-on"
	TakeoverFailed    Code = "takeover-failed"
	UncleanStop       Code = "unclean-stop"
	WrongLink         Code = "wrong-link"
)

// recent is how long a warning about an event stays. One that goes on is logged each minute.
const recent = 2 * time.Minute

type kind struct {
	message, fix string
	// lasts is the time after which the warning lapses, or zero if it must be cleared.
	lasts time.Duration
}

var kinds = map[Code]kind{
	AsymmetricRoute:   {"connections pass through, as their answers miss this machine", "route both directions of each subscriber or host through the same node", recent},
	BufferLimit:       {"connections pass through, as too many bytes wait in sockets", "raise net.ipv4.tcp_mem or --max-buffered", recent},
	ConfigInvalid:     {"the file of settings or the list of subscribers was refused, and the earlier settings are in force", "correct the file, and reload", 0},
	ConnectionLimit:   {"connections pass through, as too many are open", "raise --max-connections and the descriptor limit", recent},
	ControlSocket:     {"the commands cannot reach this daemon", "let the service open unix sockets", 0},
	ControllerFailed:  {"the controller has failed, so new connections pass through", "restart the daemon, and report this", 0},
	CPUShort:          {"the CPU cannot keep up, so new connections are not split", "give the daemon more CPU, or use --only or --exclude", 0},
	CrashLoop:         {"new connections pass through, as the daemon keeps crashing", "look in the log for why it ends, and report this", 0},
	DialLimit:         {"connections pass through, as too many are being opened", "raise --max-dials", recent},
	ForwardingOff:     {"IPv4 forwarding is off, so there is nothing of it to govern", "run headgate on the gateway, or set net.ipv4.ip_forward=1", 0},
	HistoryFailed:     {"the history cannot be saved, so a restart would lose its latest part", "free some disk space, or give --history a folder that the daemon may write, or off", 0},
	HTTPAddress:       {"the status page listens on an address that this machine did not have", "bring that address up, or correct --http", recent},
	KeeperLost:        {"the keeper, which holds the connections through a crash, had ended or frozen", "look for what ends headgate's processes, such as a lack of memory", recent},
	LinkMissing:       {"a link is not there", "bring it up, or correct --link", 0},
	ListDoubtful:      {"rows of the list of subscribers are left out, or may not mean what they seem to", "check the rows that the log names, and reload", recent},
	LogLost:           {"the log's reader was too slow, and lines were lost", "drop --verbose, or log to a file", recent},
	NoDelaySignal:     {"traffic that is not split shows no delay and answers no probe, so it is not held back", "name an address that answers pings with --probe, or set --down and --up", 0},
	PageFailed:        {"the status page has failed, and traffic is governed as before", "report this, with the stack in the log", recent},
	PathBlocked:       {"a link cannot be steered, so its new connections pass through", "do what the warning names, and run headgate check", 0},
	QueueOverflow:     {"connections pass through, as SYNs come faster than they are read", "give the daemon more processor time, or limit the rate of SYNs in the firewall", recent},
	RestartNeeded:     {"the file changes a setting that a reload cannot, and the earlier settings are in force", "restart the daemon, or undo that change and reload", 0},
	RoutesMoved:       {"split connections were reset, as their packets no longer reach this machine", "drain a node before its routes move", recent},
	ShaperUnavailable: {"traffic that is not split cannot be shaped", "load the module that the warning names", 0},
	ShimRefused:       {"the shim refused a socket, so some uploads take the portable path", "give the daemon more memory, or use --shim off", recent},
	ShimUnavailable:   {"the shim cannot be loaded, so uploads take the portable path", "grant CAP_BPF and CAP_PERFMON on a kernel with BTF, or use --shim off", 0},
	SQMOn:             {"sqm shapes the link too, which holds it to sqm's fixed rates and hides its queue from headgate", "turn sqm off for this link, or keep sqm and turn headgate off", 0},
	TakeoverFailed:    {"a new daemon failed to take over, so this one carries on", "correct what the new one reported, and reload again", recent},
	UncleanStop:       {"the daemon before this one did not stop cleanly", "look in the log for why it ended", recent},
	WrongLink:         {"the link does not lead to the modem, so the traffic that needs it is not governed", "give --link the interface that the warning names, or leave it out", 0},
}

// Codes lists every code, in alphabetical order.
func Codes() []Code { return slices.Sorted(maps.Keys(kinds)) }

// Fix says what to do about the warning.
func (c Code) Fix() string { return kinds[c].fix }
