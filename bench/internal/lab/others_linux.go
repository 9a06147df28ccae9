package lab

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/jsimonetti/rtnetlink/v2"
	"golang.org/x/sys/unix"
)

const switchIndex = 99

func (l *Lab) slowHopPorts() []*port {
	host := &port{in: l.SlowHost, name: "eth0", id: 11, wireFrames: true, endpoint: true, routes: everywhere, addresses: []netip.Prefix{netip.PrefixFrom(SlowHostAddress, 24)}}
	lan := &port{in: l.Gateway, name: lanInterface + "2", id: 12, wireFrames: true, addresses: []netip.Prefix{netip.MustParsePrefix("192.168.2.1/24")}}
	host.neighbour, lan.neighbour = lan, host
	return []*port{host, {in: l.Hop, name: NearInterface, id: 13}, {in: l.Hop, name: FarInterface, id: 14}, lan}
}

// plugWithNeighbour puts a switch between the wire and what was plugged into it.
func (l *Lab) plugWithNeighbour(ports []*port, wire, server *port) error {
	sockets := []*port{{in: l.hub, name: "gateway", id: 21}, {in: l.hub, name: "modem", id: 22}, {in: l.hub, name: "neighbour", id: 23}}
	neighbour := &port{in: l.Neighbour, name: "eth0", id: 24, wireFrames: true, endpoint: true, neighbour: server, routes: everywhere, addresses: []netip.Prefix{netip.PrefixFrom(NeighbourAddress, 24)}}
	ports = append(slices.Insert(ports, slices.Index(ports, wire), sockets[0], sockets[1]), sockets[2], neighbour)
	if err := plug(ports); err != nil {
		return err
	}
	seenFromServer := port{id: server.id, neighbour: neighbour}
	return cmp.Or(l.Server.Do(seenFromServer.addNeighbours), needs(l.hub.Do(func() error { return addSwitch(sockets) }), "bridge"))
}

func addSwitch(sockets []*port) error {
	return withRoutes(func(conn *rtnetlink.Conn) error {
		err := conn.Link.New(&rtnetlink.LinkMessage{
			Index: switchIndex, Flags: unix.IFF_UP, Change: unix.IFF_UP,
			Attributes: &rtnetlink.LinkAttributes{Name: "switch", Info: &rtnetlink.LinkInfo{Kind: "bridge"}},
		})
		for _, socket := range sockets {
			err = cmp.Or(err, conn.Link.Set(&rtnetlink.LinkMessage{Index: socket.index(), Attributes: &rtnetlink.LinkAttributes{Master: new(uint32(switchIndex))}}))
		}
		return err
	})
}
