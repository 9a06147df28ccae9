package cli

import (
	"fmt"
	"strings"

	"headgate/cc"
	"headgate/internal/settings"
	"headgate/internal/units"
)

// runCommand has the daemon's flags. Each is also a key of its file, unless it has the tag file:"no".
type runCommand struct {
	Config           string   `file:"no" placeholder:"FILE" help:"Read settings from a TOML file whose keys are the names of these flags. A flag wins over the file."`
	Link             []string `sep:"none" placeholder:"IFACE" help:"The interface that leads to the modem (default: that of the default route). May be repeated, and take settings of its own: wwan0:target=25ms,up=5Mbit."`
	Wait             bool     `help:"Wait for the link, or for a default route, if there is none yet."`
	Subscribers      []string `placeholder:"PREFIX" help:"For a provider: each address of these prefixes, beyond the link, has a modem of its own."`
	SubscriberList   string   `placeholder:"FILE" help:"A CSV file that names subscribers, joins their prefixes and may set ceilings."`
	Network          string   `placeholder:"FILE" help:"LibreQoS's network.json: the sites and sectors that the list's subscribers share."`
	DelegatedPrefix  string   `default:"56" placeholder:"BITS" help:"The length of the IPv6 prefix that one subscriber has (default: ${default})."`
	SubscriberIdle   string   `default:"10m" placeholder:"TIME" help:"How long an idle subscriber keeps its controller (default: ${default})."`
	CC               string   `name:"cc" default:"knee" placeholder:"NAME" help:"The controller: ${controllers}, kernel or kernel:NAME (default: ${default}). Options follow a colon: bfa:on=10ms,gain=0.5."`
	Shim             string   `enum:"auto,on,off" default:"auto" help:"Control uploads through BPF where possible: for per-flow controllers (auto), for all (on), or never (off)."`
	QUIC             string   `name:"quic" enum:"pass,tcp" default:"pass" help:"Leave QUIC alone (pass), or refuse it so that browsers use TCP (tcp)."`
	Target           string   `placeholder:"TIME" help:"The queueing delay for knee to aim at, such as 5ms (default: its own choice)."`
	Down             string   `placeholder:"RATE" help:"A ceiling for all downloads under knee, such as 50Mbit (default: none)."`
	Up               string   `placeholder:"RATE" help:"A ceiling for all uploads (default: none)."`
	Weight           []string `placeholder:"HOST=N" help:"Change the share of an address or a prefix, from 0.1 to 10 times another host's."`
	Probe            string   `default:"auto" placeholder:"ADDRESS" help:"Where to measure the delay of traffic that shows none: its own remote end (auto), an address, or nowhere (off)."`
	Exclude          []string `placeholder:"ITEM" help:"Addresses, prefixes and ports that are never split, and that only a ceiling holds back."`
	Only             []string `placeholder:"HOST" help:"Govern only the traffic of these addresses and prefixes."`
	PassPorts        []string `default:"22,179,3389,5060-5061" placeholder:"PORT" help:"Ports whose connections pass unsplit, as a reset would cost more than a split gains, or off (default: ${default})."`
	ReservedPorts    string   `default:"9810-9873" placeholder:"RANGE" help:"Source ports that are left alone, for 'headgate ab', or off (default: ${default})."`
	MaxConnections   string   `placeholder:"N" help:"The most connections to split (default: by memory and descriptors)."`
	MaxDials         string   `placeholder:"N" help:"The most connections to be opening at once (default: by memory)."`
	MaxBuffered      string   `placeholder:"SIZE" help:"Split no more connections while this much waits in sockets (default: by memory)."`
	Starved          string   `enum:"pass,split" default:"pass" help:"While the CPU cannot keep up, let new connections through (pass), or split them all the same (split)."`
	Marks            string   `default:"0x60000000" placeholder:"MASK" help:"The two bits of the packet mark that tag headgate's packets at the link's ingress (default: ${default})."`
	Keepalive        string   `default:"2h" placeholder:"TIME" help:"The silence after which an end is probed, to find those that have vanished (default: ${default})."`
	Grace            string   `default:"2s" placeholder:"TIME" help:"How long open connections may go on after a signal to stop (default: ${default})."`
	Observe          bool     `help:"Only measure and record. Split and shape nothing."`
	History          string   `default:"/var/lib/headgate/history" placeholder:"FOLDER" help:"Where to keep 30 days of history, or off to keep it in memory only (default: ${default})."`
	Names            []string `placeholder:"FILE" help:"DHCP leases or hosts files that name the devices, or off (default: those of dnsmasq and odhcpd, and /etc/hosts)."`
	HTTP             string   `name:"http" placeholder:"ADDR" help:"Serve the status page and /metrics here, such as 127.0.0.1:9815 (default: off)."`
	HTTPPassword     string   `name:"http-password" placeholder:"TEXT" help:"The page's password, which it needs beyond loopback. Other users can see a flag: prefer a file."`
	HTTPPasswordFile string   `name:"http-password-file" placeholder:"FILE" help:"Read the page's password from the first line of FILE."`
	HTTPHost         []string `name:"http-host" placeholder:"NAME" help:"More host names by which the page may be asked for."`
	Record           string   `placeholder:"FILE" help:"Write each sample and decision to FILE, as JSON Lines."`
	LogFormat        string   `enum:"text,json" default:"text" help:"The format of the log: text or json."`
	Verbose          bool     `short:"v" help:"Log each connection."`
	Takeover         bool     `file:"no" help:"Replace the running daemon, if there is one. No connection notices."`
	Background       bool     `file:"no" help:"Return once the daemon is ready, and leave it running."`

	// given names the flags of the command line, and file knows the lines of the other settings.
	given []string
	file  settings.File
}

// limits reads --target and one direction's ceiling.
func (c *runCommand) limits(algorithm cc.Algorithm, flag, ceiling string) (limits cc.Limits, err error) {
	if (c.Target != "" || ceiling != "") && !algorithm.TakesLimits() {
		if c.Target != "" {
			flag = "--target"
		}
		return limits, fmt.Errorf("%s needs --cc knee, not %s: drop it, or change the controller", flag, algorithm.Name)
	}
	if c.Target != "" {
		if limits.Target, err = units.ParseDuration(c.Target); err != nil {
			return limits, fmt.Errorf("--target: %w", err)
		}
		if limits.Target <= 0 {
			return limits, fmt.Errorf("--target: no queue can be held at %q: give a time such as 5ms", c.Target)
		}
	}
	if ceiling != "" {
		// In MBPS, unlike MBps, the capital says nothing of bytes.
		bits, err := units.ParseRate(strings.Replace(ceiling, "BPS", "bps", 1))
		if err != nil {
			return limits, fmt.Errorf("%s: %w", flag, err)
		}
		limits.Ceiling = units.DataRate(bits)
	}
	return limits, nil
}
