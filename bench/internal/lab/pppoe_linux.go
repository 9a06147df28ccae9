package lab

import (
	"errors"
	"net"
	"net/netip"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/jsimonetti/rtnetlink/v2"
	"golang.org/x/sys/unix"

	"headgate/internal/pppoe"
)

const (
	cableInterface = "cable"
	// The cable has room for PPPoE's header, as in RFC 4638, so that packets keep their size.
	pppMTU, cableMTU = 1500, 1508
)

// pppNetwork has the access router as host 1, and the gateway as host 2.
var pppNetwork = netip.MustParsePrefix("100.64.0.0/24")

// dialUp joins the gateway to the access router, which stands on the wire in its place.
func (l *Lab) dialUp() error {
	near, far := &port{in: l.Gateway, name: cableInterface, id: 7}, &port{in: l.access, name: cableInterface, id: 8}
	if err := errors.Join(plug([]*port{near, far}), l.access.SetSysctls(map[string]string{"net.ipv4.ip_forward": "1"})); err != nil {
		return err
	}
	router := pppNetwork.Addr().Next()
	return errors.Join(l.startSession(far, near, "ppp", router), l.startSession(near, far, WANInterface, router.Next()))
}

func (l *Lab) startSession(cable, peer *port, name string, address netip.Addr) error {
	return cable.in.Do(func() error {
		return withRoutes(func(conn *rtnetlink.Conn) error {
			if err := conn.Link.Set(&rtnetlink.LinkMessage{Index: cable.index(), Attributes: &rtnetlink.LinkAttributes{MTU: cableMTU}}); err != nil {
				return err
			}
			end, err := pppoe.Open(0, cable.name, peer.mac())
			if l.sessions = append(l.sessions, end); err != nil {
				return err
			}
			device, err := net.InterfaceByName("ppp0")
			if err != nil {
				return err
			}
			index, ip := uint32(device.Index), address.AsSlice()
			err = errors.Join(
				conn.Link.Set(&rtnetlink.LinkMessage{Index: index, Attributes: &rtnetlink.LinkAttributes{Name: name, MTU: pppMTU}}),
				conn.Link.Set(&rtnetlink.LinkMessage{Index: index, Flags: unix.IFF_UP, Change: unix.IFF_UP}),
				conn.Address.New(&rtnetlink.AddressMessage{
					Family: unix.AF_INET, PrefixLength: uint8(pppNetwork.Bits()), Index: index, Attributes: &rtnetlink.AddressAttributes{Address: ip, Local: ip},
				}))
			if err != nil || cable.in != l.Gateway {
				return err
			}
			return conn.Route.Add(&rtnetlink.RouteMessage{
				Family: unix.AF_INET, Table: unix.RT_TABLE_MAIN, Protocol: unix.RTPROT_STATIC, Scope: unix.RT_SCOPE_LINK, Type: unix.RTN_UNICAST,
				Attributes: rtnetlink.RouteAttributes{OutIface: index},
			})
		})
	})
}

// addFlowtable offloads at the devices beneath the links, as OpenWrt's firewall does.
func addFlowtable(gateway *Namespace, wan string) error {
	conn, err := nftables.New(nftables.WithNetNSFd(gateway.fd()))
	if err != nil {
		return err
	}
	table := conn.AddTable(&nftables.Table{Family: nftables.TableFamilyINet, Name: "shortcut"})
	fast := conn.AddFlowtable(&nftables.Flowtable{Table: table, Name: "fast", Devices: []string{lanInterface, wan}})
	chain := conn.AddChain(&nftables.Chain{Table: table, Name: "forward", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookForward, Priority: nftables.ChainPriorityMangle})
	conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{&expr.FlowOffload{Name: fast.Name}}})
	return needs(conn.Flush(), "nf_flow_table_inet nft_flow_offload")
}
