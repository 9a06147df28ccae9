package wire

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"

	"golang.org/x/sys/unix"

	"headgate/internal/iface"
)

// ErrInUse says that another process has a wire in this network namespace.
var ErrInUse = errors.New("another headgate is running here")

// Link is an interface to stand beyond.
type Link struct {
	Name string
	// RefusesQUIC also has new UDP flows to port 443 offered.
	RefusesQUIC bool
}

// slot is a pair of veths, which belongs to one link's name for as long as the wire lasts.
type slot struct {
	Link
	number uint8
	// catches is false for a link that only an earlier daemon has governed.
	catches bool
	// veths are the ifindexes of the gateway's ends, and replaced those before the last set-up.
	veths, replaced [2]uint32
	hasVeths        bool
	// device is the link as it was last seen, and before the one that was steered until then.
	device, before device
	// carrier is where its streams are taken, if that is not the link itself.
	carrier iface.Carrier
}

// Wire is our namespace, and its connections to the gateway's links.
type Wire struct {
	*namespace
	attachment attachment
	marks      Marks
	token      net.HardwareAddr
	inside     *netlink.Handle

	mu    sync.Mutex
	slots []*slot
	// shaper is the ifindex of that veth's end on the gateway.
	shaper uint32
}

// Token gives the address with which this namespace's wire was opened, if there is one.
// Only one who may change the network can have written it.
func Token() (token net.HardwareAddr, found bool) {
	anchor, err := net.InterfaceByName(Port{}.gatewayName())
	if err != nil {
		return nil, false
	}
	return anchor.HardwareAddr, true
}

// Open makes a wire that steers nothing yet. After an error the system is as it was.
func Open(token net.HardwareAddr, marks Marks) (_ *Wire, err error) {
	w, err := connect(-1, marks)
	if err != nil {
		return nil, err
	}
	defer w.closeAfter(&err)
	w.token = token
	if w.attachment, err = newAttachment(w, nil); err != nil {
		return nil, err
	}
	if err := errors.Join(w.tune(), routeAllLocally(w.inside)); err != nil {
		return nil, err
	}
	// The first veth's name is the lock that only one wire can hold.
	if err := w.addVeth(Port{}.veth()); errors.Is(err, unix.EEXIST) {
		return nil, ErrInUse
	} else if err != nil {
		return nil, err
	}
	if _, err := detachAll(nil); err != nil {
		return nil, errors.Join(err, w.Remove())
	}
	return w, nil
}

// Inherit opens the wire of another process, from its Files, which it owns from now on.
// It changes nothing that the other depends on.
func Inherit(files []int, marks Marks) (_ *Wire, err error) {
	w, err := connect(files[0], marks)
	if err != nil {
		return nil, err
	}
	defer w.closeAfter(&err)
	w.token, _ = Token()
	if w.attachment, err = newAttachment(w, files[1:]); err != nil {
		return nil, err
	}
	return w, w.tune()
}

func connect(fd int, marks Marks) (_ *Wire, err error) {
	if len(LackingCapabilities()) > 0 {
		return nil, ErrPrivileges
	}
	w := &Wire{marks: marks}
	if w.namespace, err = enter(fd); err != nil {
		return nil, err
	}
	defer w.closeAfter(&err)
	err = w.Do(func() (err error) {
		w.inside, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("cannot reach the kernel's routing: %w", err)
	}
	return w, nil
}

func (w *Wire) closeAfter(err *error) {
	if *err != nil {
		w.Close()
	}
}

// Files keep the wire alive for as long as any process holds them.
func (w *Wire) Files() []int { return append([]int{w.fd}, w.attachment.files()...) }

// Steering chooses the connections.
func (w *Wire) Steering() Steering { return w.attachment }

// Diversion chooses the streams that are shaped.
func (w *Wire) Diversion() Diversion { return w.attachment }

// SlotOf is the inverse of LinkAt.
func (w *Wire) SlotOf(link string) uint8 {
	w.mu.Lock()
	defer w.mu.Unlock()
	return uint8(slices.IndexFunc(w.slots, func(s *slot) bool { return s.Name == link }))
}

// CarrierOf says where a link's packets can all be seen, if not on the link itself.
func (w *Wire) CarrierOf(link string) iface.Carrier {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, s := range w.slots {
		if s.Name == link {
			return s.carrier
		}
	}
	return iface.Carrier{}
}

// Unparsed counts the bytes that have crossed a bridge's port with no IP header in reach,
// by kind. It is nil for any other link.
func (w *Wire) Unparsed(link string) map[string]uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, s := range w.slots {
		if s.Name == link && s.device.bridge != nil {
			return w.attachment.unparsed(s.number)
		}
	}
	return nil
}

// Marks are on the packets that arrive at a link from us.
func (w *Wire) Marks() Marks { return w.marks }

// Connect names the links whose new connections are offered. Those of an earlier call,
// or of an earlier daemon, go on carrying their open ones. Refresh must follow.
func (w *Wire) Connect(links []Link) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.slots == nil {
		if err := w.findSlots(); err != nil {
			return err
		}
	}
	for _, s := range w.slots {
		s.catches, s.RefusesQUIC = false, false
	}
	for _, link := range links {
		i := slices.IndexFunc(w.slots, func(s *slot) bool { return s.Name == link.Name })
		if i < 0 {
			if i = len(w.slots); i == mostLinks {
				return fmt.Errorf("--link: %q would be one more than the %d that a daemon takes: name fewer, or stop the daemon first", link.Name, mostLinks)
			}
			w.slots = append(w.slots, &slot{number: uint8(i)})
		}
		w.slots[i].Link, w.slots[i].catches = link, true
	}
	for _, s := range w.slots {
		if !s.hasVeths {
			if err := w.setUpVeths(s); err != nil {
				return err
			}
			s.hasVeths = true
		}
	}
	return nil
}

func (w *Wire) findSlots() error {
	devices, err := listDevices()
	for number := range uint8(mostLinks) {
		name := devices[Port{Slot: number}.gatewayName()].alias
		if name == "" {
			break
		}
		w.slots = append(w.slots, &slot{Link: Link{Name: name}, number: number})
	}
	return err
}

// LinkAt names a slot's link.
func (w *Wire) LinkAt(slot uint8) string {
	w.mu.Lock()
	defer w.mu.Unlock()
	if int(slot) >= len(w.slots) {
		return ""
	}
	return w.slots[slot].Name
}

// Refresh follows a change to the gateway's interfaces, their filters, or whether it
// offloads flows. It names the links that are missing, and says why any that is there cannot be steered.
func (w *Wire) Refresh(offloads bool) (absent []string, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	devices, err := listDevices()
	if err != nil {
		return nil, err
	}
	if veth := devices[shaperVeth.gatewayName]; !veth.isUp || veth.index != w.shaper {
		err = w.setUpShaper()
	}
	err = cmp.Or(err, w.fitShaper(devices))
	for _, s := range w.slots {
		if s.before, s.device = s.device, devices[s.Name]; s.device.isLoopback {
			s.device = device{}
		}
		if s.device.index == 0 && s.catches {
			absent = append(absent, s.Name)
		}
		if s.carrier = (iface.Carrier{}); offloads && s.device.index != 0 && !isInLab() {
			s.carrier = iface.CarrierOf(s.device.index)
		}
		failure := w.repairVeths(s, devices)
		if failure == nil && s.device.index != 0 && s.device.mtu != s.before.mtu {
			failure = w.fitMTU(s)
		}
		if failure = errors.Join(failure, w.attachment.follow(s)); failure != nil && s.catches {
			err = errors.Join(err, fmt.Errorf("cannot steer %q: %w", s.Name, failure))
		}
	}
	return absent, err
}

// Remove takes the wire out of the gateway. Close must follow.
func (w *Wire) Remove() error { return remove(w.attachment.remove) }

// Close leaves the wire to the other processes that hold its Files.
func (w *Wire) Close() {
	if w.attachment != nil {
		w.attachment.close()
	}
	if w.inside != nil {
		w.inside.Close()
	}
	w.close()
}
