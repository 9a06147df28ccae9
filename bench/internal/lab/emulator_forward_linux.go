package lab

import (
	"encoding/binary"
	"errors"
	"runtime/debug"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
)

const (
	ethernetHeader = 14
	ipHeader       = 20
	ipv6Header     = 40
	largestFrame   = ethernetHeader + link.MTU

	// shortestSleep gathers a fast link's packets into batches, at the price of this much lateness.
	shortestSleep = 100 * time.Microsecond
	longestSleep  = 2 * time.Millisecond
	// linesSleep is the shortest among many lines, of which one is always due. It is half a packet at 20 Mbit/s.
	linesSleep = 300 * time.Microsecond
)

// model is a link.Model or link.Lines.
type model interface {
	Send(at time.Duration, p link.Packet)
	Next() time.Duration
	Pop(now time.Duration) (link.Event, bool)
}

// forwarder joins the two sockets through the model.
type forwarder struct {
	config    emulatorConfig
	model     model
	entries   [2]*packetSocket // where each direction's packets come in, and the other's go out
	captures  [2]*capture      // of what passes each entry, either way
	frames    []*[largestFrame]byte
	free      []int // indexes of frames
	flowTable *link.FlowTable
	tags      []link.Tag // one for each frame
	health    measure.Health
}

func newForwarder(config emulatorConfig) (w *forwarder, err error) {
	w = &forwarder{config: config, model: link.New(config.Link), flowTable: link.NewFlowTable(config.CountFrom)}
	if config.Lines != nil {
		w.model = link.NewLines(config.Lines, config.Sectors...)
	}
	for d, end := range [2]struct{ device, name string }{link.Down: {farInterface, "server"}, link.Up: {nearInterface, "gateway"}} {
		if w.entries[d], err = openPacketSocket(end.device, config.Lines != nil); err != nil {
			return nil, err
		}
		if w.captures[d], err = config.Capture.open(end.name, largestCapture); err != nil {
			return nil, err
		}
	}
	return w, nil
}

// carry moves packets until standard input closes.
func (w *forwarder) carry(zero time.Time) error {
	debug.SetGCPercent(-1)                             // nothing becomes garbage, and a collection would be a stall
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0) // without it, sleeps are 50 µs longer
	// No packet is due sooner than the link's delay, so arrivals need not wake us.
	longest, shortest := longestSleep, shortestSleep
	if w.config.Lines != nil {
		shortest = linesSleep
	}
	for _, line := range append(w.config.Lines, w.config.Link) {
		for _, phase := range line.Phases {
			longest = min(longest, phase.RTT/2)
		}
	}
	start := time.Now()
	startAt := start.Sub(zero)
	for {
		wall := time.Now()
		now := startAt + wall.Sub(start)
		for _, d := range link.Directions {
			w.entries[d].receive(func(frame []byte, arrival int64) {
				w.captures[d].add(frame, arrival)
				w.admit(d, frame, now+time.Duration(arrival-wall.UnixNano()))
			})
		}
		w.deliver(now, wall)
		wake := max(min(w.model.Next(), now+longest), now+shortest)
		if inputClosedWithin(wake - startAt - time.Since(start)) {
			break
		}
	}
	return w.finish()
}

func (w *forwarder) finish() error {
	for d, s := range w.entries {
		dropped, err := s.dropped()
		missed, saveErr := w.captures[d].save()
		if err := errors.Join(err, saveErr); err != nil {
			return err
		}
		w.health.Dropped += dropped
		w.health.Uncaptured = max(w.health.Uncaptured, missed)
	}
	w.health.Connections = w.flowTable.Connections()
	return nil
}

func (w *forwarder) admit(d link.Direction, frame []byte, at time.Duration) {
	// Neighbours are known statically, so nothing needs multicast.
	if isMulticast := frame[0]&1 != 0; isMulticast {
		return
	}
	protocolAt, addressSize, header := 9, 4, ipHeader
	if binary.BigEndian.Uint16(frame[ethernetHeader-2:]) == unix.ETH_P_IPV6 {
		protocolAt, addressSize, header = 6, 16, ipv6Header
	}
	if len(frame) < ethernetHeader+header+8 || len(frame) > largestFrame {
		w.health.Dropped++
		return
	}
	if len(w.free) == 0 {
		w.free = append(w.free, len(w.frames))
		w.frames, w.tags = append(w.frames, new([largestFrame]byte)), append(w.tags, link.Tag{})
	}
	id := w.free[len(w.free)-1]
	w.free = w.free[:len(w.free)-1]
	copy(w.frames[id][:], frame)

	// The server is the source going down and the destination going up, and those fields are adjacent.
	ip := frame[ethernetHeader:]
	address := func(d link.Direction) []byte { return ip[header-(2-int(d))*addressSize:][:addressSize] }
	port := binary.BigEndian.Uint16(ip[header+2*int(d):])
	packet := link.Packet{
		ID: id, Size: len(ip), Direction: d,
		Spared: ip[protocolAt] == unix.IPPROTO_UDP && port == ProbePort,
	}
	if w.config.Lines == nil {
		packet.Server = serverNumber(address(d))
		w.tags[id] = w.flowTable.EnterIPv4(at, packet, ip)
	} else {
		packet.Line = subscriberNumber(address(1 - d))
	}
	w.model.Send(at, packet)
}

func (w *forwarder) deliver(now time.Duration, wall time.Time) {
	for {
		event, ok := w.model.Pop(now)
		if !ok {
			break
		}
		w.free = append(w.free, event.ID)
		w.tags[event.ID].Leave(event)
		if event.Lost {
			w.health.Lost++
			continue
		}
		frame := w.frames[event.ID][:ethernetHeader+event.Size]
		w.entries[1-event.Direction].send(frame)
		w.captures[1-event.Direction].add(frame, wall.UnixNano())
		w.health.Delivered++
		w.health.Worst = max(w.health.Worst, now-event.At)
		if now-event.At > measure.Lateness {
			w.health.Late++
		}
	}
	for _, s := range w.entries {
		s.flush()
	}
}

// inputClosedWithin is the loop's sleep. Go's timers are too coarse, and an
// ordinary system call would wake the runtime's other threads each time.
func inputClosedWithin(d time.Duration) bool {
	input := unix.PollFd{Fd: int32(unix.Stdin), Events: unix.POLLIN}
	timeout := unix.NsecToTimespec(int64(max(d, 0)))
	_, _, errno := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&input)), 1, uintptr(unsafe.Pointer(&timeout)), 0, 0, 0)
	return errno == 0 && input.Revents != 0
}
