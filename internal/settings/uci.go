package settings

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// offlineMark tells the init script that a running daemon may as well stay.
const offlineMark = "# No link is up."

// routerHistory is in memory on every OpenWrt, even where the rest of /var is on flash.
const routerHistory = "/var/run/headgate/history"

// FromUCI turns /etc/config/headgate into TOML, and says what the user should know about the links.
// It knows the few keys that may name one of netifd's interfaces. It copies all others, for Load to judge.
func FromUCI(dump string, routes Routes) (text string, warnings []string, _ error) {
	s, err := readUCI(dump)
	if err != nil {
		return "", nil, err
	}
	if strings.TrimSpace(strings.Join(s.values["history"], "")) == "" {
		s.values["history"] = nil
		s.add("history", routerHistory)
	}
	text, warnings = s.toml(routes)
	return text, warnings, nil
}

// uci keeps the options in their order.
type uci struct {
	keys   []string
	values map[string][]string
	router router
}

// host is a section of that type, which is how LuCI writes a weight.
type host struct{ addresses, weights []string }

// readUCI takes what the init script prints: keys and values, each followed by a zero
// byte. ".section" begins a section, ".network" has netifd's dump of its interfaces,
// and ".mwan3" names an interface that mwan3 uses.
func readUCI(dump string) (*uci, error) {
	s := &uci{values: map[string][]string{}}
	var hosts []*host
	var current *host
	for words := strings.Split(dump, "\x00"); len(words) > 1; words = words[2:] {
		switch key, value := strings.ReplaceAll(strings.ToLower(words[0]), "_", "-"), words[1]; {
		case key == ".network":
			_ = json.Unmarshal([]byte(value), &s.router) // without netifd, every name is a device's
		case key == ".mwan3":
			s.router.balanced = append(s.router.balanced, value)
		case key == ".section":
			if current = nil; value == "host" {
				current = &host{}
				hosts = append(hosts, current)
			}
		case current == nil:
			s.add(key, value)
		case key == "address":
			current.addresses = append(current.addresses, items(value)...)
		case key == "weight":
			current.weights = append(current.weights, value)
		default:
			return nil, fmt.Errorf("a section 'host' has no option %q: give it an address and a weight", words[0])
		}
	}
	for i, h := range hosts {
		if len(h.addresses) == 0 || len(h.weights) != 1 {
			return nil, fmt.Errorf("section 'host' number %d needs an address and one weight: add them, or delete it", i+1)
		}
		for _, address := range h.addresses {
			s.add("weight", address+"="+strings.TrimSpace(h.weights[0]))
		}
	}
	return s, nil
}

func (s *uci) add(key string, values ...string) {
	if !slices.Contains(s.keys, key) {
		s.keys = append(s.keys, key)
	}
	s.values[key] = append(s.values[key], values...)
}

func (s *uci) toml(routes Routes) (text string, warnings []string) {
	lines := []string{"# Made from /etc/config/headgate, which is the file to change."}
	write := func(key string, values []string) {
		quoted, _ := json.Marshal(values) // TOML reads JSON's strings
		if len(values) == 1 {
			quoted = quoted[1 : len(quoted)-1]
		}
		lines = append(lines, key+" = "+string(quoted))
	}
	links := s.router.named(s.values["link"], routes)
	// The daemon finds the links to subscribers by their own routes.
	if len(links) == 0 && len(items(s.values["subscribers"]...)) == 0 && len(items(s.values["subscriber-list"]...)) == 0 {
		links = s.router.uplinks(routes)
	}
	var specs []string
	for _, l := range links {
		specs = append(specs, l.device+l.settings)
		if l.warning != "" {
			warnings = append(warnings, l.warning)
		}
	}
	if len(warnings) == len(links) {
		lines = append(lines, offlineMark)
	}
	if specs != nil {
		write("link", specs)
	}
	for _, key := range s.keys {
		switch key {
		case "link", "enabled":
		case "weight", "exclude", "only":
			write(key, s.router.withSubnets(items(s.values[key]...)))
		default:
			write(key, s.values[key])
		}
	}
	return strings.Join(lines, "\n") + "\n", warnings
}

func items(values ...string) []string {
	return strings.FieldsFunc(strings.Join(values, " "), func(r rune) bool { return strings.ContainsRune(", \t\n", r) })
}
