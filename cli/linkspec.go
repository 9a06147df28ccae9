package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

const mostLinks = 64

// linkKeys are the settings that a link may have for itself.
var linkKeys = []string{"cc", "target", "down", "up", "quic", "subscribers", "subscriber-list", "network"}

// linkSpec is one link as it was written: NAME, or NAME:KEY=VALUE,KEY=VALUE.
type linkSpec struct {
	name     string
	settings []linkSetting
}

type linkSetting struct{ key, value string }

// parseLinks reads the values of --link. One that has no settings may list several names.
func parseLinks(values []string) (specs []linkSpec, _ error) {
	for _, value := range values {
		// The kernel allows no colon in a name.
		names, list, hasList := strings.Cut(value, ":")
		named := strings.FieldsFunc(names, func(r rune) bool { return strings.ContainsRune(", \t\n", r) })
		if hasList && len(named) != 1 {
			return nil, fmt.Errorf("--link: the settings in %q must follow one name: write it like wwan0:target=25ms, and give each link by itself", value)
		}
		for _, name := range named {
			if slices.ContainsFunc(specs, func(s linkSpec) bool { return s.name == name }) {
				return nil, fmt.Errorf("--link: %q is named twice: keep one", name)
			}
			if len(specs) == mostLinks {
				return nil, fmt.Errorf("--link: a daemon takes at most %d links: name fewer", mostLinks)
			}
			spec := linkSpec{name: name}
			if hasList {
				if err := spec.parseSettings(list); err != nil {
					return nil, fmt.Errorf("--link %q: %w", name, err)
				}
			}
			specs = append(specs, spec)
		}
	}
	return specs, nil
}

func (s *linkSpec) parseSettings(list string) error {
	for item := range strings.SplitSeq(list, ",") {
		key, value, hasValue := strings.Cut(item, "=")
		key = strings.ReplaceAll(strings.ToLower(strings.TrimSpace(key)), "_", "-")
		var last *linkSetting
		if len(s.settings) > 0 {
			last = &s.settings[len(s.settings)-1]
		}
		switch isKey := hasValue && slices.Contains(linkKeys, key); {
		case isKey && slices.ContainsFunc(s.settings, func(other linkSetting) bool { return other.key == key }):
			return fmt.Errorf("%s is set twice: keep one", key)
		case isKey:
			s.settings = append(s.settings, linkSetting{key, strings.TrimSpace(value)})
		// A controller's options and a list of prefixes have commas of their own.
		case last != nil && (last.key == "cc" && strings.Contains(last.value, ":") || last.key == "subscribers" && !hasValue):
			last.value += "," + item
		default:
			return fmt.Errorf("%q is no setting of a link: write KEY=VALUE, with one of %s", item, strings.Join(linkKeys, ", "))
		}
	}
	return nil
}

// with returns the settings as they are for one link. An empty value unsets a limit.
func (c *runCommand) with(spec linkSpec) (*runCommand, error) {
	own := *c
	texts := map[string]*string{"cc": &own.CC, "target": &own.Target, "down": &own.Down, "up": &own.Up, "quic": &own.QUIC, "subscriber-list": &own.SubscriberList, "network": &own.Network}
	for _, setting := range spec.settings {
		switch {
		case setting.key != "subscribers":
			*texts[setting.key] = setting.value
		case setting.value == "" || strings.EqualFold(setting.value, "off"):
			if own.Subscribers = nil; own.SubscriberList == c.SubscriberList {
				own.SubscriberList = ""
			}
		default:
			own.Subscribers = strings.Split(setting.value, ",")
		}
	}
	if own.QUIC = strings.ToLower(own.QUIC); own.QUIC != "pass" && own.QUIC != "tcp" {
		return nil, errors.New("quic takes pass or tcp")
	}
	return &own, nil
}
