package cli

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"headgate/internal/settings"
)

// netifdDump has the fields of netifd's own that matter.
const netifdDump = `{"interface": [
	{"interface": "lan", "up": true, "l3_device": "br-lan", "proto": "static", "device": "br-lan",
	 "ipv4-address": [{"address": "192.168.1.1", "mask": 24}], "ipv6-prefix-assignment": [{"address": "2001:db8:0:10::", "mask": 60}]},
	{"interface": "guest", "up": false, "proto": "static", "device": "br-guest"},
	{"interface": "wan", "up": true, "l3_device": "pppoe-wan", "proto": "pppoe", "device": "eth1", "metric": 10, "route": [{"target": "0.0.0.0", "mask": 0}]},
	{"interface": "wan6", "up": true, "l3_device": "pppoe-wan", "proto": "dhcpv6", "device": "pppoe-wan", "metric": 10, "route": [{"target": "::", "mask": 0}]},
	{"interface": "wwan", "up": true, "l3_device": "wwan0", "proto": "qmi", "metric": 20, "route": [{"target": "0.0.0.0", "mask": 0}]},
	{"interface": "vpn", "up": true, "l3_device": "wg0", "proto": "wireguard", "metric": 0, "route": [{"target": "0.0.0.0", "mask": 0}]},
	{"interface": "dsl", "up": false, "proto": "pppoe", "device": "eth2"},
	{"interface": "unused", "up": false, "proto": "dhcp", "device": "eth3"}
]}`

// fromUCI takes lines of a key and its value, as the init script would print them.
func fromUCI(t *testing.T, defaultRoute, lines string) (run *runCommand, warnings []string, toml string, err error) {
	t.Helper()
	input := ".network\x00" + netifdDump + "\x00"
	for line := range strings.SplitSeq(lines, "\n") {
		if key, value, _ := strings.Cut(line, " "); key != "" {
			input += key + "\x00" + value + "\x00"
		}
	}
	command := uciCommand{File: filepath.Join(t.TempDir(), "headgate.toml")}
	run, warnings, err = command.translate(input, settings.Routes{Default: defaultRoute, IsVPN: func(device string) bool { return device == "wg0" }})
	written, _ := os.ReadFile(command.File)
	return run, warnings, string(written), err
}

func TestUCILinksGoByInterface(t *testing.T) {
	for _, c := range []struct{ route, uci, links, warning string }{
		{"wwan0", "enabled 1", "wwan0", ""},
		{"wwan0", "link ", "wwan0", ""},
		{"", "", "pppoe-wan", ""},
		{"pppoe-wan", ".mwan3 wan\n.mwan3 wwan\n.mwan3 vpn\n.mwan3 dsl", "pppoe-wan|wwan0", ""},
		{"pppoe-wan", "subscribers 100.64.0.0/16", "", ""},
		{"pppoe-wan", "link wan", "pppoe-wan", ""},
		{"pppoe-wan", "LINK WAN", "pppoe-wan", ""},
		{"pppoe-wan", "link eth7", "eth7", ""},
		{"pppoe-wan", "link wan\nlink wwan", "pppoe-wan|wwan0", ""},
		{"pppoe-wan", "link wan wwan", "pppoe-wan|wwan0", ""},
		{"pppoe-wan", "link wan, wwan", "pppoe-wan|wwan0", ""},
		{"pppoe-wan", "link wan:up=5Mbit", "pppoe-wan:up=5Mbit", ""},
		{"pppoe-wan", "link wan6 wan:up=5Mbit", "pppoe-wan:up=5Mbit", ""},
		{"pppoe-wan", "link wan: up=5 Mbit, down=9Mbit, wwan:cc=bfa:on=10ms,gain=0.5", "pppoe-wan: up=5 Mbit, down=9Mbit|wwan0:cc=bfa:on=10ms,gain=0.5", ""},
		{"", "link dsl", "pppoe-dsl", "the interface dsl is down"},
		{"wwan0", "link unused", "eth3", "the default route is by wwan0: delete the option link"},
	} {
		run, warnings, toml, err := fromUCI(t, c.route, c.uci)
		if err != nil {
			t.Errorf("%q: %v", c.uci, err)
			continue
		}
		said := strings.Join(warnings, "\n")
		if links := strings.Join(run.Link, "|"); links != c.links || !strings.Contains(said, c.warning) || (said == "") != (c.warning == "") {
			t.Errorf("%q gives the links %q and the warning %q, want %q and %q", c.uci, links, said, c.links, c.warning)
		}
		if isOffline := strings.Contains(toml, "# No link is up."); isOffline != (c.warning != "" || c.links == "") {
			t.Errorf("%q gives:\n%s", c.uci, toml)
		}
	}
	if !strings.Contains(deployed(t, "openwrt/headgate/files/headgate.init"), "# No link is up") {
		t.Error("the init script looks for another mark")
	}
}

func TestUCIHostsGoByInterfaceOrAddress(t *testing.T) {
	run, _, _, err := fromUCI(t, "wwan0", "weight lan=0.5 guest=2\nexclude 22, 192.168.1.20\nonly guest\nhttp_password a\"b\\c <d>\n"+
		".section host\naddress 192.168.1.30\naddress 2001:db8:0:10::30\nweight 3\n.section headgate\nverbose 1")
	if err != nil {
		t.Fatal(err)
	}
	got := strings.Join(slices.Concat(run.Weight, run.Exclude, run.Only, []string{run.HTTPPassword}), "|")
	if want := `192.168.1.0/24=0.5|2001:db8:0:10::/60=0.5|192.168.1.30=3|2001:db8:0:10::30=3|22|192.168.1.20|0.0.0.0/32|a"b\c <d>`; got != want || !run.Verbose {
		t.Errorf("got %s and verbose %v, want %s", got, run.Verbose, want)
	}
}

func TestUCIHistoryStaysOffTheFlashUnlessItHasAPath(t *testing.T) {
	for uci, want := range map[string]string{"": "/var/run/headgate/history", "history  ": "/var/run/headgate/history", "history /mnt/usb": "/mnt/usb", "history off": "off"} {
		if run, _, _, err := fromUCI(t, "wwan0", uci); err != nil || run.History != want {
			t.Errorf("%q gives %+v and %v, want %s", uci, run, err, want)
		}
	}
}

func TestUCINetworkIsAFileAndNoInterface(t *testing.T) {
	network := filepath.Join(t.TempDir(), "network.json")
	if err := os.WriteFile(network, []byte("{}"), 0o600); err != nil {
		t.Fatal(err)
	}
	if run, _, _, err := fromUCI(t, "wwan0", "link lan\nsubscriber_list ../deploy/provider/subscribers.csv\nnetwork "+network); err != nil || run.Network != network {
		t.Errorf("got %+v and %v", run, err)
	}
}

func TestUCIErrorsNameTheOption(t *testing.T) {
	for uci, want := range map[string]string{
		"max_dails 3":                         `^unknown key "max_dails": did you mean "max_dials"`,
		"up fast":                             `^up: `,
		"quic tcp\nquic pass":                 `^quic: it takes one value`,
		"weight nosuch=2":                     `^weight: `,
		"link wan:up=1Mbit\nlink wan6:up=2M":  `named twice`,
		".section host\naddress 192.168.1.30": `needs an address and one weight`,
		".section host\nup 1Mbit":             `has no option "up"`,
	} {
		if _, _, _, err := fromUCI(t, "wwan0", uci); err == nil || !regexp.MustCompile(want).MatchString(err.Error()) {
			t.Errorf("%q gives %v, want %s", uci, err, want)
		}
	}
}

// deploy/headgate.toml has a value that works for every key, as another test shows.
func TestUCIHasEverySetting(t *testing.T) {
	tried := []string{"wait"}
	for _, setting := range regexp.MustCompile(`(?m)^#([a-z-]+) = (.*)`).FindAllStringSubmatch(deployed(t, "headgate.toml"), -1) {
		key, values := setting[1], []string{setting[2]}
		if quoted := regexp.MustCompile(`"[^"]*"`).FindAllString(setting[2], -1); quoted != nil {
			values = quoted
		}
		uci := ""
		for _, value := range values {
			uci += strings.ReplaceAll(key, "-", "_") + " " + strings.Trim(value, `"`) + "\n"
		}
		_, _, toml, err := fromUCI(t, "wwan0", uci)
		if _, line, _ := strings.Cut(toml, "\n"+key+" = "); err != nil || !strings.Contains(line, strings.Trim(values[len(values)-1], `"`)) || line == "" {
			t.Errorf("%q gives %v and:\n%s", uci, err, toml)
		}
		tried = append(tried, key)
	}
	for _, key := range settings.Keys(new(runCommand).flags()) {
		if !slices.Contains(tried, key) {
			t.Errorf("%s was not tried: add it to deploy/headgate.toml", key)
		}
	}
}

func TestUCIExamplesWork(t *testing.T) {
	examples := regexp.MustCompile(`(?m)^[\t#]+(option|list|config) (\w+)(?: '(.*)')?$`).FindAllStringSubmatch(deployed(t, "openwrt/headgate/files/headgate.config"), -1)
	uci := ""
	for _, example := range examples {
		if example[1] == "config" {
			example[2], example[3] = ".section", example[2]
		}
		uci += example[2] + " " + example[3] + "\n"
	}
	if run, _, _, err := fromUCI(t, "wwan0", uci); err != nil || len(run.Link) != 2 || len(run.Weight) < 2 {
		t.Errorf("%q gives %+v, %v", uci, run, err)
	}
}
