package nfq

import (
	"os"
	"sync"
)

// Our namespace agrees to ECN, and asks for it only during a dial.
const ecnAgrees, ecnAsks = "2", "1"

// ecnSwitch lets a dial ask for ECN as its initiator did. No socket option does
// that, so the namespace's setting is changed for the length of the call to connect.
type ecnSwitch struct {
	mu      sync.RWMutex
	setting *os.File
}

// open runs in our namespace.
func (e *ecnSwitch) open() (err error) {
	e.setting, err = os.OpenFile("/proc/sys/net/ipv4/tcp_ecn", os.O_WRONLY, 0)
	return err
}

func (e *ecnSwitch) during(ask bool, connect func() error) error {
	if !ask {
		e.mu.RLock()
		defer e.mu.RUnlock()
		return connect()
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	// Without ECN the connection works all the same.
	_, _ = e.setting.WriteAt([]byte(ecnAsks), 0)
	defer func() { _, _ = e.setting.WriteAt([]byte(ecnAgrees), 0) }()
	return connect()
}
