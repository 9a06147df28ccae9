package cli

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"headgate/cc"
	"headgate/internal/status"
	"headgate/internal/subscriber"
	"headgate/internal/units"
	"headgate/proxy"
)

// lists keeps files that several links share from being read twice.
type lists map[listPaths]placedList

type listPaths struct{ list, network string }

type placedList struct {
	subscriber.List
	nodes []*subscriber.Node
}

func (l lists) read(paths listPaths) (placed placedList, err error) {
	if known, isKnown := l[paths]; isKnown || paths.list == "" {
		return known, nil
	}
	var network *subscriber.Network
	if paths.network != "" {
		if network, err = subscriber.ReadNetwork(paths.network); err != nil {
			return placed, err
		}
		placed.nodes = network.Nodes
	}
	placed.List, err = subscriber.ReadList(paths.list, network)
	l[paths] = placed
	return placed, err
}

var errNetworkAlone = errors.New("--network: no list says who is beneath its sites: give --subscriber-list too")

// links checks the settings of each. With no --link there is one, which has no name.
func (c *runCommand) links() (links []proxy.Link, _ error) {
	read := lists{}
	common, err := c.link(read)
	if err != nil {
		return nil, err
	}
	specs, err := parseLinks(c.Link)
	if err != nil {
		return nil, err
	}
	if len(specs) == 0 && len(c.Subscribers) == 0 && c.SubscriberList != "" {
		return nil, errors.New("--subscriber-list: the link is not known: name the interface that leads to the subscribers with --link")
	} else if len(specs) == 0 {
		links = []proxy.Link{common}
	}
	for _, spec := range specs {
		link := common
		if len(spec.settings) > 0 {
			own, err := c.with(spec)
			if err == nil && own.Network != c.Network && own.Network != "" && own.SubscriberList == "" {
				err = errNetworkAlone
			} else if err == nil {
				link, err = own.link(read)
			}
			if err != nil {
				return nil, fmt.Errorf("--link %q: %s", spec.name, strings.TrimPrefix(err.Error(), "--"))
			}
		}
		link.Name = spec.name
		links = append(links, link)
	}
	if c.Network != "" && len(read) == 0 {
		return nil, errNetworkAlone
	}
	return links, nil
}

func (c *runCommand) link(read lists) (link proxy.Link, err error) {
	link.RefuseQUIC = c.QUIC == "tcp"
	if link.Algorithm, err = cc.Lookup(c.CC); err != nil {
		return link, fmt.Errorf("--cc: %w", err)
	}
	if link.Up, err = c.limits(link.Algorithm, "--up", c.Up); err != nil {
		return link, err
	}
	if link.Down, err = c.limits(link.Algorithm, "--down", c.Down); err != nil {
		return link, err
	}
	link.Subscribers, err = c.directory(read)
	return link, err
}

// directory is nil if there are no subscribers.
func (c *runCommand) directory(read lists) (*subscriber.Directory, error) {
	const ipv6Bits = 128
	delegation, err := strconv.Atoi(strings.TrimPrefix(strings.TrimSpace(c.DelegatedPrefix), "/"))
	if err != nil || delegation < 1 || delegation > ipv6Bits {
		return nil, fmt.Errorf("--delegated-prefix: %q is no length of an IPv6 prefix: give one from 1 to 128, such as 56", c.DelegatedPrefix)
	}
	pools, err := c.pools()
	if err != nil || len(pools) == 0 && c.SubscriberList == "" {
		return nil, err
	}
	list, err := read.read(listPaths{c.SubscriberList, c.Network})
	if err != nil {
		return nil, err
	}
	directory := subscriber.NewDirectory(pools, delegation, list.Entries)
	directory.Warnings, directory.Nodes = list.Warnings, list.nodes
	return directory, nil
}

// warnOfLists logs each warning once, though links may share a list.
func warnOfLists(log *zap.Logger, links []proxy.Link) {
	var warnings []string
	for _, link := range links {
		if link.Subscribers != nil {
			warnings = append(warnings, link.Subscribers.Warnings...)
		}
	}
	slices.Sort(warnings)
	for _, warning := range slices.Compact(warnings) {
		log.Warn("check the list of subscribers", status.ListDoubtful.Field(), zap.String("reason", warning))
	}
}

func (c *runCommand) pools() (pools []netip.Prefix, _ error) {
	for _, text := range c.Subscribers {
		pool, err := units.ParsePrefix(text)
		if err != nil {
			return nil, fmt.Errorf("--subscribers: %w", err)
		}
		pools = append(pools, pool.Masked())
	}
	return pools, nil
}

func (c *runCommand) subscriberIdle() (time.Duration, error) {
	idle, err := units.ParseDuration(c.SubscriberIdle)
	if err == nil && idle < time.Second {
		err = fmt.Errorf("%q is too short to learn a line: give a time such as 10m", c.SubscriberIdle)
	}
	if err != nil {
		return 0, fmt.Errorf("--subscriber-idle: %w", err)
	}
	return idle, nil
}

// named gives the links the names that were found for them, in order. One that had
// no name stands for all.
func named(links []proxy.Link, names []string) (all []proxy.Link) {
	for i, name := range names {
		link := links[min(i, len(links)-1)]
		link.Name = name
		all = append(all, link)
	}
	return all
}
