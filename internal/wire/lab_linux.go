//go:build !nolab

package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/google/nftables"
	"golang.org/x/sys/unix"
)

// The lab's steering cannot rewrite a packet. So a link must be Ethernet with one
// neighbour, no label is carried over, a SYN that passes loses one of its TTL, and a
// connection shows no Signs.
const labLease, labTimeWait = 2 * time.Second, 5 * time.Second

func isInLab() bool { return os.Getenv(LabVariable) != "" }

type lab struct {
	wire *Wire
	// followed is what each slot's rules were made for.
	followed map[uint8]string

	// shaper is the veth that the rules of our own namespace were made for.
	shaper uint32

	mu           sync.Mutex
	conn, inside *nftables.Conn
}

var (
	labTable = &nftables.Table{Name: ourName, Family: nftables.TableFamilyNetdev}
	// leaseSet has the protocols whose openings are offered.
	leaseSet = &nftables.Set{Table: labTable, Name: "lease", KeyType: nftables.TypeInetProto, HasTimeout: true}
)

// claimSet has the near and far address of each claim, and then the ports.
func claimSet(is6 bool) *nftables.Set {
	name, address := "claims4", nftables.TypeIPAddr
	if is6 {
		name, address = "claims6", nftables.TypeIP6Addr
	}
	port := nftables.TypeInetService
	return &nftables.Set{Table: labTable, Name: name, HasTimeout: true, KeyType: nftables.MustConcatSetType(address, address, port, port)}
}

func newLab(w *Wire) (attachment, error) {
	conn, err := nftables.New(nftables.AsLasting())
	if err != nil {
		return nil, Missing("nfnetlink", err)
	}
	inside, err := nftables.New(nftables.AsLasting(), nftables.WithNetNSFd(w.fd))
	return &lab{wire: w, conn: conn, inside: inside, followed: map[uint8]string{}}, err
}

// change makes one transaction.
func (l *lab) change(prepare func(*nftables.Conn) error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return errors.Join(prepare(l.conn), l.conn.Flush())
}

func (l *lab) join(*slot) error {
	err := l.change(func(c *nftables.Conn) error {
		c.AddTable(labTable)
		return errors.Join(c.AddSet(new(*leaseSet), nil), c.AddSet(claimSet(false), nil), c.AddSet(claimSet(true), nil),
			c.AddSet(new(*shaperLease), nil), c.AddSet(streamMap(false), nil), c.AddSet(streamMap(true), nil))
	})
	if err != nil {
		return Missing("nf_tables with CONFIG_NF_TABLES_NETDEV", err)
	}
	return nil
}

func (l *lab) follow(s *slot) error {
	made := fmt.Sprint(s.device.index, s.veths, l.wire.shaper, s.Link, s.catches)
	if s.device.index == 0 || l.followed[s.number] == made {
		return nil
	}
	neighbour, err := l.neighbourOf(s)
	if err != nil {
		return err
	}
	macs := [2]net.HardwareAddr{Near: s.device.address, Far: neighbour}
	if err := errors.Join(l.impersonate(s, macs), returnToIngress(s), l.change(func(c *nftables.Conn) error { return addLabRules(c, s, l.wire) })); err != nil {
		return Missing("nft_dup_netdev, cls_u32 and act_mirred", err)
	}
	l.followed[s.number] = made
	return nil
}

// neighbourOf gives a new link a moment to be set up, as no notification tells of a neighbour.
func (l *lab) neighbourOf(s *slot) (net.HardwareAddr, error) {
	const timeout, pause = 3 * time.Second, 20 * time.Millisecond
	for began := time.Now(); ; time.Sleep(pause) {
		neighbours, err := netlink.NeighList(int(s.device.index), netlink.FAMILY_ALL)
		for _, n := range neighbours {
			if len(n.HardwareAddr) == len(ourMAC) && n.State&unix.NUD_NOARP == 0 {
				return n.HardwareAddr, nil
			}
		}
		if !s.device.hasEthernet || s.device.index == s.before.index || time.Since(began) > timeout {
			return nil, errors.Join(errors.New("the lab's steering needs Ethernet with a known neighbour"), err)
		}
	}
}

// impersonate gives each port the address of the other side.
func (l *lab) impersonate(s *slot, macs [2]net.HardwareAddr) (err error) {
	inside := l.wire.inside
	for _, side := range []Side{Near, Far} {
		index := Port{s.number, side}.Index()
		// Setting even the same address drops the port's neighbours, under a predecessor's traffic.
		if port, getErr := inside.LinkByIndex(int(index)); getErr != nil || !slices.Equal(port.Attrs().HardwareAddr, macs[side.Other()]) {
			err = errors.Join(err, inside.LinkSetHardwareAddr(linkAt(index), macs[side.Other()]))
		}
		for _, family := range families() {
			err = errors.Join(err, inside.NeighSet(&netlink.Neigh{LinkIndex: int(index), State: unix.NUD_PERMANENT, IP: nextHops[family], HardwareAddr: macs[side]}))
		}
	}
	return err
}

func (l *lab) Renew() error {
	return l.change(func(c *nftables.Conn) error {
		c.FlushSet(leaseSet)
		return c.SetAddElements(leaseSet, []nftables.SetElement{{Key: []byte{unix.IPPROTO_TCP}, Timeout: labLease}, {Key: []byte{unix.IPPROTO_UDP}, Timeout: labLease}})
	})
}

func (l *lab) Revoke() {
	_ = l.change(func(c *nftables.Conn) error { c.FlushSet(leaseSet); return nil }) // at worst the lease runs out
}

func elementOf(first, second netip.AddrPort) []byte {
	port := func(end netip.AddrPort) []byte { return binary.BigEndian.AppendUint32(nil, uint32(end.Port())<<16) }
	return slices.Concat(first.Addr().AsSlice(), second.Addr().AsSlice(), port(first), port(second))
}

// keep steers a connection for a time: for ever if that is zero, and not at all if negative.
func (l *lab) keep(key Key, life time.Duration) error {
	set, element := claimSet(key.Ends[Near].Addr().Is6()), []nftables.SetElement{{Key: elementOf(key.Ends[Near], key.Ends[Far])}}
	return l.change(func(c *nftables.Conn) error {
		// Deleting one that is missing is an error.
		err := errors.Join(c.SetAddElements(set, element), c.SetDeleteElements(set, element))
		if element[0].Timeout = life; life >= 0 {
			err = errors.Join(err, c.SetAddElements(set, element))
		}
		return err
	})
}

func (l *lab) Claim(key Key, _ uint32, _ uint64) error { return l.keep(key, 0) }
func (l *lab) Pass(key Key)                            { _ = l.keep(key, -1) }
func (l *lab) Release(key Key)                         { _ = l.keep(key, labTimeWait) }
func (*lab) LookUp(Key) Flow                           { return Flow{} }
func (*lab) Woken(func(uint64)) bool                   { return false }
func (*lab) unparsed(uint8) map[string]uint64          { return nil }
func (*lab) files() []int                              { return nil }
func (*lab) remove() error                             { return removeLabTable() }
func (l *lab) close()                                  { _, _ = l.conn.CloseLasting(), l.inside.CloseLasting() }

// Claims cannot tell their slots, which nothing of the lab's needs.
func (l *lab) Claims() (keys []Key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, is6 := range []bool{false, true} {
		elements, _ := l.conn.GetSetElements(claimSet(is6))
		for _, e := range elements {
			var key Key
			size := (len(e.Key) - 8) / 2
			for side := range key.Ends {
				address, _ := netip.AddrFromSlice(e.Key[side*size:][:size])
				key.Ends[side] = netip.AddrPortFrom(address, binary.BigEndian.Uint16(e.Key[2*size+4*side:]))
			}
			keys = append(keys, key)
		}
	}
	return keys
}

func removeLabTable() error {
	var conn nftables.Conn
	conn.DelTable(conn.AddTable(labTable))
	return conn.Flush()
}
