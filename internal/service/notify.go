// Package service is how a daemon tells whoever started it how it is doing: systemd,
// or the command that has put it in the background.
package service

import (
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"time"
)

const (
	// pingsPerWatchdog leaves room for a ping that is late, as during a takeover.
	pingsPerWatchdog = 4
	sendPatience     = 2 * time.Second
)

// Manager speaks systemd's notify protocol. Without systemd it does nothing.
type Manager struct {
	socket string
	// Watchdog is the longest silence that systemd allows, or zero. It tells only the
	// process that starts a service, so a later one sets this from its predecessor's.
	Watchdog time.Duration
}

// FindManager reads the environment.
func FindManager() Manager {
	m := Manager{socket: os.Getenv("NOTIFY_SOCKET")}
	if pid := os.Getenv("WATCHDOG_PID"); pid == "" || pid == strconv.Itoa(os.Getpid()) {
		microseconds, _ := strconv.ParseUint(os.Getenv("WATCHDOG_USEC"), 10, 48) // nonsense sets no watchdog
		m.Watchdog = time.Duration(microseconds) * time.Microsecond
	}
	return m
}

// IsThere says whether systemd has started this process, and so restarts it.
func (m Manager) IsThere() bool { return m.socket != "" }

// Ready makes this process the service's main one, and says what it is doing.
func (m Manager) Ready(status string) {
	m.send(fmt.Sprintf("MAINPID=%d\nREADY=1\nSTATUS=%s", os.Getpid(), strings.ReplaceAll(status, "\n", " ")))
}

// Stopping is for the end of the service, and not for a process that is replaced.
func (m Manager) Stopping() { m.send("STOPPING=1") }

// KeepAlive pings the watchdog from now on, each time that probe returns. So a probe
// that hangs has the daemon restarted.
func (m Manager) KeepAlive(probe func()) {
	if m.socket == "" || m.Watchdog <= 0 {
		return
	}
	go func() {
		for ; ; time.Sleep(m.Watchdog / pingsPerWatchdog) {
			probe()
			m.send("WATCHDOG=1")
		}
	}()
}

// send ignores errors: systemd acts on the silence, and traffic must not depend on it.
func (m Manager) send(text string) {
	if m.socket == "" {
		return
	}
	conn, err := net.DialUnix("unixgram", nil, &net.UnixAddr{Name: m.socket})
	if err != nil {
		return
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(sendPatience))
	_, _ = conn.Write([]byte(text))
}
