package governor

import (
	"time"

	"headgate/internal/sensor"
	"headgate/internal/shaper"
	"headgate/internal/sock"
)

// Machine is all that a governor has of the world: the gateway's kernel, or the simulator's model of it.
type Machine interface {
	sensor.Tap
	// Now counts from any fixed instant.
	Now() time.Duration
	// Wake ends a Rest that is Dozing. Any goroutine may call it.
	Wake()
	Socket(fd int) Socket
	HasController(name string) bool
	SendProbe(*sensor.Reflector)
	// ReadProbes gives the reflectors their answers.
	ReadProbes()
}

// Socket is one leg of a split connection. sock.TCP describes the methods.
type Socket interface {
	Info() (sock.Info, error)
	Unacknowledged() int
	Unread() int
	ReceiveMemory() int
	Shortfall() (factor float64, known bool)
	AckNow()
	ClampWindow(bytes int) error
	SetReceiveBuffer(bytes int) error
	SetController(name string) error
	SetPace(pace float64) error
}

// Shaper has the queues for what is not split. shaper.Shaper describes the methods.
type Shaper interface {
	NewQueue() shaper.Queue
	IsCrowded() bool
	Commit()
}

// Wait is the wait between two ticks.
type Wait struct {
	Length time.Duration
	// Interruptible says that Wake ends it.
	Interruptible bool
	// A packet on the link ends it too, once PacketsAfter has passed.
	PacketsAfter time.Duration
}
