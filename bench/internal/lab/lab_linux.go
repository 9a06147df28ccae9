package lab

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
)

// Config says who lives in the lab.
type Config struct {
	Hosts, Servers     int
	NoServerTimestamps bool
	NoServerICMP       bool
	// Offloads has the gateway meet aggregated packets: by GSO from the hosts, and by GRO from the wire.
	Offloads bool
	// PPPoE joins the gateway to the wire by a session. With Flowtable, it offloads what it forwards.
	PPPoE, Flowtable bool
	// Neighbour puts a switch before the modem, with a host on it. SlowHop gives one host a wire of its own to the gateway.
	Neighbour, SlowHop bool
	// Direct plugs the server into the gateway, with no wire and with offloads on.
	Direct bool
	// Provider puts the gateway at the other end of the wire: see connectProvider.
	Provider bool
}

// Lab is one set of namespaces. Nothing crosses the wire until an emulator runs in it.
type Lab struct {
	Client, Gateway, Wire, Server *Namespace
	// Internet is a second wire, which only a provider's lab has.
	Internet *Namespace
	// These are there if the Config asks for them. Hop is a wire too.
	Neighbour, SlowHost, Hop *Namespace

	// access is the far end of PPPoE, and sessions end that.
	access *Namespace
	// hub has the neighbour's switch.
	hub      *Namespace
	sessions []func()
	// subscriber is set by Subscriber.
	subscriber *int
}

// Build makes a lab. The process must be Inside.
func Build(config Config) (*Lab, error) {
	l := &Lab{}
	if err := l.build(config); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

func (l *Lab) build(config Config) (err error) {
	namespaces := []**Namespace{&l.Client, &l.Gateway, &l.Wire, &l.Server}
	if config.Neighbour {
		namespaces = append(namespaces, &l.Neighbour, &l.hub)
	}
	if config.SlowHop {
		namespaces = append(namespaces, &l.SlowHost, &l.Hop)
	}
	for _, n := range namespaces {
		if *n, err = newNamespace(); err != nil {
			return err
		}
	}
	if err := l.tune(config); err != nil {
		return err
	}
	if config.Provider {
		return l.connectProvider()
	}
	if err := l.connect(config); err != nil {
		return fmt.Errorf("wiring the lab: %w", err)
	}
	if err := installFirewall(l.Gateway); err != nil {
		return fmt.Errorf("installing the lab's firewall: %w", needs(err, "nf_tables nft_ct nft_chain_nat nft_masq"))
	}
	switch {
	case !config.Flowtable:
		return nil
	case config.PPPoE:
		return addFlowtable(l.Gateway, cableInterface)
	}
	return addFlowtable(l.Gateway, WANInterface)
}

func (l *Lab) tune(config Config) error {
	for _, endpoint := range []*Namespace{l.Client, l.Server, l.Neighbour, l.SlowHost} {
		if endpoint == nil {
			continue
		}
		// The link must limit a flow, whatever the machine's own buffer limits are.
		err := endpoint.SetSysctls(map[string]string{
			"net.ipv4.tcp_rmem": "4096 131072 33554432",
			"net.ipv4.tcp_wmem": "4096 16384 33554432",
		})
		if err != nil {
			return err
		}
	}
	if config.NoServerTimestamps {
		if err := l.Server.SetSysctls(map[string]string{"net.ipv4.tcp_timestamps": "0"}); err != nil {
			return err
		}
	}
	if config.NoServerICMP {
		if err := dropICMP(l.Server); err != nil {
			return err
		}
	}
	return l.Gateway.SetSysctls(map[string]string{"net.ipv4.ip_forward": "1"})
}

func (l *Lab) connect(config Config) (err error) {
	client := &port{in: l.Client, name: "eth0", id: 1, wireFrames: true, endpoint: true}
	lan := &port{in: l.Gateway, name: lanInterface, id: 2, addresses: []netip.Prefix{netip.PrefixFrom(GatewayAddress(), 24)}}
	wan := &port{in: l.Gateway, name: WANInterface, id: 3, wireFrames: true, addresses: []netip.Prefix{netip.PrefixFrom(wanAddress, 24)}}
	near := &port{in: l.Wire, name: NearInterface, id: 4}
	far := &port{in: l.Wire, name: FarInterface, id: 5}
	server := &port{in: l.Server, name: "eth0", id: 6, wireFrames: true, endpoint: true, addresses: []netip.Prefix{netip.MustParsePrefix("198.51.100.1/24")}}
	for n := range config.Hosts {
		client.addresses = append(client.addresses, netip.PrefixFrom(HostAddress(n), 24))
	}
	for n := range config.Servers {
		server.addresses = append(server.addresses, netip.PrefixFrom(ServerAddress(n), 32))
	}
	client.neighbour, lan.neighbour, wan.neighbour, server.neighbour = lan, client, server, wan
	client.routes, wan.routes = everywhere, everywhere

	ports := []*port{client, lan, wan, near, far, server}
	if config.Offloads {
		client.wireFrames, client.endpoint, server.endpoint, wan.aggregates, far.wireFrames, near.wireFrames = false, false, false, true, true, true
	}
	if config.Direct {
		ports = []*port{client, lan, wan, server}
		for _, p := range ports {
			p.wireFrames, p.endpoint = false, false
		}
	}
	if config.SlowHop {
		ports = append(ports, l.slowHopPorts()...)
	}
	if config.Neighbour {
		return l.plugWithNeighbour(ports, near, server)
	}
	if !config.PPPoE {
		return plug(ports)
	}
	if l.access, err = newNamespace(); err != nil {
		return err
	}
	wan.in, server.routes = l.access, []netip.Prefix{pppNetwork}
	return cmp.Or(plug(ports), l.dialUp())
}

// plug joins each two ports, and sets them up.
func plug(ports []*port) error {
	for pair := range slices.Chunk(ports, 2) {
		if err := addVeth(pair[0], pair[1]); err != nil {
			return needs(err, "veth")
		}
	}
	for _, step := range []func(*port) error{(*port).configure, (*port).awaitCarrier, (*port).addNeighbours} {
		for _, p := range ports {
			if err := p.in.Do(func() error { return step(p) }); err != nil {
				return fmt.Errorf("%s: %w", p.name, err)
			}
		}
	}
	return nil
}

// Close lets go of the namespaces.
func (l *Lab) Close() {
	for _, end := range l.sessions {
		end()
	}
	for _, n := range []*Namespace{l.Client, l.Gateway, l.Wire, l.Server, l.Internet, l.access, l.Neighbour, l.hub, l.SlowHost, l.Hop} {
		if n != nil {
			n.file.Close()
		}
	}
}
