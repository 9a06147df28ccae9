package keeper

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"headgate/internal/sock"
	"headgate/internal/status"
)

const (
	// A keeper is replaced once it has missed mostMissed pings, or kept a message waiting for sendTimeout.
	pingPeriod, mostMissed = time.Second, 3
	sendTimeout            = 2 * time.Second
	// sendBuffer takes the messages of a burst of connections.
	sendBuffer = 4 << 20
)

// Config says how to run a keeper.
type Config struct {
	// Args make this program call Serve.
	Args []string
	// OnAccept gets each socket from the Listener, in one goroutine. Its record is as if Put.
	OnAccept func(Record)
	Log      *zap.Logger
}

// Keeper is the daemon's end. Its methods are for any goroutine.
type Keeper struct {
	config Config
	// Yields gets the process that asks for the connections. Yield must follow.
	Yields   chan int
	outcomes chan message
	// answers has the keeper's greeting, and then its answer to Arm. False says that it has ended.
	answers  chan bool
	missed   atomic.Int32
	yielding atomic.Bool

	mu      sync.Mutex
	channel *channel
	process *os.Process
	// records mirrors the keeper's, for its replacement.
	records Records
	// daemon is nil until the keeper has answered Arm, and again once it need not be replaced.
	daemon, arming *Daemon
	large          map[string]int
}

// Start starts a keeper, which is in charge of nothing until Arm.
func Start(config Config) (*Keeper, error) {
	k := &Keeper{
		config: config, Yields: make(chan int, 1), outcomes: make(chan message, 1), answers: make(chan bool, 3),
		records: Records{}, large: map[string]int{},
	}
	if err := k.spawn(); err != nil {
		return nil, err
	}
	if fd, err := unix.MemfdCreate(panicRecord, unix.MFD_CLOEXEC); err == nil {
		file := os.NewFile(uintptr(fd), panicRecord)
		defer file.Close()
		_ = debug.SetCrashOutput(file, debug.CrashOptions{}) // without it, a panic counts as a kill
		kept, _ := sock.Detach(file)
		k.Put(Record{Name: panicRecord, Files: []int{kept}})
	}
	return k, nil
}

// spawn needs the lock, once others have the Keeper.
func (k *Keeper) spawn() error {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("cannot start the keeper: %w", err)
	}
	for _, fd := range pair {
		_ = sock.Set(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, sendBuffer) // with less, a burst waits
	}
	cmd := selfCommand(k.config.Args)
	// A session of its own keeps the terminal's signals from it.
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{os.NewFile(uintptr(pair[1]), "daemon")}, &syscall.SysProcAttr{Setsid: true}
	defer cmd.ExtraFiles[0].Close()
	ours, err := channelOf(pair[0])
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		ours.Close()
		return fmt.Errorf("cannot start the keeper: %w", err)
	}
	k.channel, k.process = ours, cmd.Process
	k.missed.Store(0)
	go func() {
		k.read(ours)
		_ = cmd.Wait() // it has said why
		ours.Close()
		k.answer(false)
		k.replace()
	}()
	return nil
}

func (k *Keeper) read(from *channel) {
	for {
		m, err := from.receive()
		if errors.Is(err, errNoRoom) {
			// The keeper's copy would stay open for ever, unless the keeper is replaced.
			k.withLock(func() { k.killAfter(err) })
			continue
		} else if err != nil {
			return
		}
		switch k.missed.Store(0); {
		case m.Kind == greeting:
			k.answer(true)
		case m.Kind == arm:
			k.withLock(func() { k.daemon, k.arming = cmp.Or(k.arming, k.daemon), nil })
			k.answer(true)
		case m.Kind == put:
			k.withLock(func() { k.records[m.Records[0].Name] = m.Records[0] })
			k.config.OnAccept(m.Records[0])
		case m.Kind == yield:
			k.yielding.Store(true)
			k.Yields <- m.Daemon.PID
		case m.Kind == replaced || m.Kind == refusal && k.yielding.Load():
			k.outcomes <- m
		case m.Kind == refusal:
			k.config.Log.Warn("a takeover failed, and this daemon carries on", status.TakeoverFailed.Field(), zap.Int("by", m.Daemon.PID), zap.Error(errors.New(m.Reason)))
		}
	}
}

func (k *Keeper) answer(alive bool) {
	select {
	case k.answers <- alive:
	default: // nobody waits for those of a replacement
	}
}

// Await returns once the keeper runs, so that no connection stands still for its start.
// The daemon calls it once, before Arm.
func (k *Keeper) Await() error {
	select {
	case alive := <-k.answers:
		if alive {
			return nil
		}
	case <-time.After(startTimeout):
	}
	return errors.New("the keeper has ended or hangs: look for its message above, and try again")
}

func (k *Keeper) withLock(do func()) {
	k.mu.Lock()
	defer k.mu.Unlock()
	do()
}

// replace follows the end of a keeper's process.
func (k *Keeper) replace() {
	if k.yielding.Load() {
		select {
		case k.outcomes <- message{Reason: "the keeper has ended"}:
		default:
		}
		return
	}
	for done := false; !done; {
		time.Sleep(shortPause)
		k.withLock(func() {
			if done = k.daemon == nil; done {
				return
			}
			err := k.spawn()
			if done = err == nil; done {
				k.killAfter(k.channel.put(slices.Collect(maps.Values(k.records)), sendTimeout))
				k.send(message{Kind: arm, Daemon: *k.daemon})
			}
			k.config.Log.Warn("the keeper has ended, and is replaced", status.KeeperLost.Field(), zap.Error(err))
		})
	}
}

// killAfter needs the lock. A keeper that has missed a message no longer has what we have.
func (k *Keeper) killAfter(err error) {
	if err != nil {
		_ = k.process.Kill() // it may have ended
	}
}

// send needs the lock.
func (k *Keeper) send(m message) {
	_ = k.channel.SetWriteDeadline(time.Now().Add(sendTimeout)) // a closed socket fails its write
	k.killAfter(k.channel.send(m))
}

// Put has the keeper hold records, in place of any with the same names. Their descriptors
// stay the caller's, who must not close them before Drop.
func (k *Keeper) Put(records ...Record) {
	k.withLock(func() {
		for _, r := range records {
			k.records[r.Name] = r
		}
		k.killAfter(k.channel.put(records, sendTimeout))
	})
}

// Drop ignores a name that is not held.
func (k *Keeper) Drop(names ...string) {
	k.withLock(func() {
		for _, name := range names {
			delete(k.records, name)
		}
		k.send(message{Kind: drop, Names: names})
	})
}

// Arm puts the keeper in charge of all that has been Put, in the place of before, which may
// be nil. After an error that one is still in charge, and End must follow.
func (k *Keeper) Arm(daemon Daemon, before *Predecessor) error {
	k.withLock(func() {
		if k.arming = &daemon; before == nil {
			k.send(message{Kind: arm, Daemon: daemon})
			return
		}
		before.channel.withFile(func(fd int) { k.send(message{Kind: arm, Daemon: daemon, Records: []Record{{Files: []int{fd}}}}) })
		before.channel.Close()
	})
	if err := k.Await(); err != nil {
		return err
	}
	go k.watch()
	return nil
}

// watch counts pings and not time, as the daemon may have been frozen too.
func (k *Keeper) watch() {
	for range time.Tick(pingPeriod) {
		k.withLock(func() {
			switch {
			case k.daemon == nil || k.yielding.Load():
			case k.missed.Add(1) > mostMissed:
				k.killAfter(os.ErrDeadlineExceeded)
			default:
				k.send(message{Kind: ping})
			}
		})
	}
}

// Stopping says that the daemon's end will be no crash. The keeper then waits for a restart.
func (k *Keeper) Stopping() {
	k.withLock(func() {
		k.daemon.State = Stopping
		k.send(message{Kind: standing, Daemon: *k.daemon})
	})
}

// Yield says that the daemon has stopped for good, and waits until its successor is in charge.
func (k *Keeper) Yield() error {
	k.withLock(func() { k.send(message{Kind: yielded}) })
	if m := <-k.outcomes; m.Kind != replaced {
		return errors.New(m.Reason)
	}
	return nil
}

// End has the keeper end, and leave what the records name to the daemon.
func (k *Keeper) End() {
	var process *os.Process
	k.withLock(func() {
		k.daemon, k.arming, process = nil, nil, k.process
		k.send(message{Kind: end})
	})
	for began := time.Now(); process.Signal(syscall.Signal(0)) == nil; time.Sleep(time.Millisecond) {
		if time.Since(began) > sendTimeout {
			_ = process.Kill() // it is frozen
		}
	}
}
