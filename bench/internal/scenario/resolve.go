package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"headgate/bench/internal/link"
)

const (
	mostHosts               = 200 // and servers: each has an address in a /24
	mostFlows               = 1000
	quickestFetch           = 10 * time.Millisecond
	leastWeight, mostWeight = 0.1, 10.0
)

// word is a name that is safe in a figure's name, on the command line and in a file's name.
var word = regexp.MustCompile(`^[\pL\pM\d_-]*$`)

// resolve fills in the cases of a scenario, and checks what the decoder could not.
func (f *file) resolve(name, dir string, o Overrides) ([]Case, error) {
	shared := Case{Scenario: name, Warmup: f.Warmup.Length, NoServerTimestamps: f.ServerTimestamps != nil && !*f.ServerTimestamps}
	shared.NoServerICMP, shared.settle, shared.DaemonStart = f.ServerICMP != nil && !*f.ServerICMP, f.Settle.Length, f.DaemonStart.Length
	shared.Gateway = Gateway{Offloads: f.Gateway.Offloads || o.Gateway.Offloads, PPPoE: f.Gateway.PPPoE || o.Gateway.PPPoE, Flowtable: f.Gateway.Flowtable || o.Gateway.Flowtable}
	var err error
	if shared.Link, err = f.Link.resolve(dir, o); err != nil {
		return nil, at("link", fmt.Errorf("link: %w", err))
	}
	if shared.Link.Servers, err = f.servers(); err != nil {
		return nil, err
	}
	if shared.SlowHop, err = f.LAN.resolve(); err != nil {
		return nil, err
	}
	if f.Event != nil {
		shared.Event = &Event{Start: f.Event.Start.Length, End: f.Event.End.or(f.Event.Start.Length)}
	}
	if len(f.Cases) == 0 {
		return nil, errors.New(`there is nothing to run: add a [[case]] with loads = [{ direction = "down" }]`)
	}
	cases := make([]Case, len(f.Cases))
	for i, table := range f.Cases {
		taken := slices.ContainsFunc(cases[:i], func(c Case) bool { return c.Name == table.Name })
		if taken || !word.MatchString(table.Name) || (table.Name == "" && len(cases) > 1) {
			return nil, at(item("case", i)+".name", fmt.Errorf("case %d needs a name of its own, made of letters, digits and hyphens", i+1))
		}
		cases[i] = shared
		if err := f.resolveCase(&cases[i], table, dir, o); err != nil {
			return nil, at(item("case", i), fmt.Errorf("case %d: %w", i+1, err))
		}
	}
	return cases, nil
}

func (f *file) servers() (servers []link.Server, err error) {
	if len(f.Servers) > mostHosts {
		return nil, at(item("server", mostHosts), fmt.Errorf("there can be at most %d servers", mostHosts))
	}
	for i, t := range f.Servers {
		if f.serverNumber(t.Name) != i+1 {
			return nil, at(item("server", i)+".name", fmt.Errorf("server %d needs a name of its own", i+1))
		}
		if (t.Rate.Bits == 0) != (t.Buffer == Buffer{}) {
			return nil, at(item("server", i), fmt.Errorf("server %d: a bottleneck needs both a rate and a buffer", i+1))
		}
		server := link.Server{ExtraRTT: t.ExtraRTT.Length, Rate: t.Rate.Bits, Buffer: link.Buffer(t.Buffer), Loss: t.Loss.fraction, CC: strings.ToLower(t.CC)}
		if server.Reorder, err = reorder(t.Reorder, t.ReorderBy); err != nil {
			return nil, at(item("server", i), fmt.Errorf("server %d: %w", i+1, err))
		}
		servers = append(servers, server)
	}
	return servers, nil
}

// serverNumber is 0 for the plain server, and for a name that is unknown.
func (f *file) serverNumber(name string) int {
	return 1 + slices.IndexFunc(f.Servers, func(t serverTable) bool { return name != "" && t.Name == name })
}

func (f *file) resolveCase(c *Case, t caseTable, dir string, o Overrides) (err error) {
	if c.Name = t.Name; t.Link != nil {
		servers := c.Link.Servers
		if c.Link, err = f.Link.with(t.Link).resolve(dir, o); err != nil {
			return at("link", fmt.Errorf("link: %w", err))
		}
		c.Link.Servers = servers
	}
	if t.LAN != nil {
		if c.SlowHop, err = t.LAN.resolve(); err != nil {
			return err
		}
	}
	if len(t.Loads) == 0 {
		return errors.New(`it has no loads: add some like loads = [{ direction = "down", flows = 4 }]`)
	}
	for i, table := range t.Loads {
		load, err := f.resolveLoad(c, table, o)
		if err != nil {
			return at(item("loads", i), fmt.Errorf("load %d: %w", i+1, err))
		}
		c.Loads = append(c.Loads, load)
	}
	c.Duration = o.Duration.or(f.Duration.or(c.usualDuration()))
	for i := range c.Loads {
		load := &c.Loads[i]
		if load.Stop = min(t.Loads[i].Stop.or(c.Duration), c.Duration); load.StartOf(load.Flows-1) >= load.Stop {
			return at(item("loads", i)+".start", fmt.Errorf("load %d must start before it stops, with all its flows, and before the run ends at %v", i+1, c.Duration))
		}
	}
	if err := c.checkTimes(); err != nil {
		return err
	}
	if len(o.Sweeps) > 0 {
		return nil // the targets were not set for these values, and may not even apply
	}
	for i, table := range t.Targets {
		target, err := table.resolve(c)
		if err != nil {
			return at(item("targets", i), fmt.Errorf("target %d: %w", i+1, err))
		}
		if o.keepsTargets() {
			c.Targets = append(c.Targets, target)
		}
	}
	return nil
}

func (c *Case) checkTimes() error {
	least := c.Settle() + time.Second
	if c.Event != nil {
		if c.Event.Start < least || c.Event.End < c.Event.Start {
			return at(".event", fmt.Errorf("the event must start at %v or later, and end no earlier than it starts", least))
		}
		least = c.Event.End + time.Second
	}
	if c.DaemonStart >= c.Duration {
		return at(".daemon_start", fmt.Errorf("the daemon must start before the run ends at %v", c.Duration))
	}
	if c.Duration < least {
		return at(".duration", fmt.Errorf("a run of %v leaves nothing to measure: make the duration at least %v", c.Duration, least))
	}
	return nil
}

func (f *file) resolveLoad(c *Case, t loadTable, o Overrides) (Load, error) {
	load := Load{
		Name: t.Name, Kind: cmp.Or(t.Kind, Bulk), Direction: t.Direction.Direction,
		Host: *cmp.Or(t.Host, new(1)) - 1, Server: f.serverNumber(t.Server), Flows: *cmp.Or(t.Flows, new(1)),
		Start: t.Start.Length, Stagger: t.Stagger.Length, Rate: t.Rate.Bits, Every: t.Every.Length, Reuse: t.Reuse, OnGateway: t.Gateway, Neighbour: t.Neighbour, Weight: t.Weight,
	}
	for _, s := range t.Sizes {
		load.Sizes = append(load.Sizes, s.bytes)
	}
	if (load.Kind == Bulk || load.Kind == VPN) && o.Flows != 0 {
		load.Flows = o.Flows
	}
	switch {
	case !t.Direction.given:
		return load, errors.New(`add direction = "down" or "up"`)
	case !word.MatchString(t.Name) || t.Name == "down" || t.Name == "up" || t.Name != "" && slices.ContainsFunc(c.Loads, func(l Load) bool { return l.Name == t.Name }):
		return load, at("name", fmt.Errorf("the name %q must be its own, not a direction, and made of letters, digits and hyphens", t.Name))
	case t.Server != "" && load.Server == 0:
		return load, at("server", fmt.Errorf("there is no server %q: add a [[server]] of that name", t.Server))
	case load.Host < 0 || load.Host >= mostHosts:
		return load, at("host", fmt.Errorf("host must be from 1 to %d", mostHosts))
	case t.Gateway && (t.Host != nil || t.Weight != 0):
		return load, at("gateway", errors.New("a load on the gateway takes no host and no weight"))
	case t.Neighbour && (t.Gateway || t.Host != nil || t.Weight != 0 || c.Gateway.PPPoE):
		return load, at("neighbour", errors.New("a neighbour's load takes no host, weight or gateway, and cannot share PPPoE"))
	case t.Weight != 0 && c.SlowHop != nil && c.SlowHop.Host == load.Host:
		return load, at("weight", errors.New("the host behind the slow hop takes no weight"))
	case t.Weight != 0 && (!(t.Weight >= leastWeight && t.Weight <= mostWeight) || slices.ContainsFunc(c.Loads, func(l Load) bool { return l.Host == load.Host && l.Weight > 0 && l.Weight != t.Weight })):
		return load, at("weight", fmt.Errorf("a host has one weight, from %v to %v", leastWeight, mostWeight))
	case load.Flows < 1 || load.Flows > mostFlows:
		return load, at("flows", fmt.Errorf("flows must be from 1 to %d", mostFlows))
	}
	return load, load.checkKind()
}

func (l Load) checkKind() error {
	switch {
	case !slices.Contains([]Kind{Bulk, Fetch, Page, UDP, QUIC, VPN}, l.Kind):
		return at("kind", fmt.Errorf("there is no kind %q: choose bulk, fetch, page, udp, quic or vpn", l.Kind))
	case l.Kind != Bulk && (l.Flows != 1 && l.Kind != VPN && l.Kind != Page || l.Stagger > 0):
		return at("flows", errors.New(`only kind = "bulk" takes flows and stagger, and "vpn" and "page" flows`))
	case (l.Kind == UDP) != (l.Rate > 0):
		return at("rate", errors.New(`kind = "udp" needs a rate, and no other kind takes one`))
	case l.IsTimed() && (len(l.Sizes) == 0 || l.Every < quickestFetch):
		return at("every", fmt.Errorf(`a fetch needs sizes and a pace of %v or slower, like sizes = ["4MB"], every = "4s"`, quickestFetch))
	case !l.IsTimed() && (len(l.Sizes) > 0 || l.Every > 0 || l.Reuse):
		return errors.New(`only kind = "fetch" and "page" take sizes, every and reuse`)
	}
	return nil
}
