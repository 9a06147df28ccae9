package cli

import (
	"fmt"
	"os"
	"strings"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
)

// pingsPerWatchdog leaves room for a ping that is late, as during a takeover.
const pingsPerWatchdog = 4

func isUnderSystemd() bool { return os.Getenv("NOTIFY_SOCKET") != "" }

// notify ignores errors: systemd acts on the silence, and traffic must not depend on it.
func notify(state string) { _, _ = systemd.SdNotify(false, state) }

// notifyReady makes this process the service's main one, and says what it is doing.
func notifyReady(status string) {
	notify(fmt.Sprintf("MAINPID=%d\n%s\nSTATUS=%s", os.Getpid(), systemd.SdNotifyReady, strings.ReplaceAll(status, "\n", " ")))
}

func notifyStopping() { notify(systemd.SdNotifyStopping) }

// watchdogTimeout is the longest silence that systemd allows, or zero. It tells only the
// process that starts a service, so a later one takes its predecessor's.
func watchdogTimeout() time.Duration {
	timeout, _ := systemd.SdWatchdogEnabled(false) // nonsense sets no watchdog
	return timeout
}

// pingWatchdog runs for ever. A daemon that hangs sends no ping, and is restarted.
func (d *daemon) pingWatchdog() {
	for ; d.watchdog > 0; time.Sleep(d.watchdog / pingsPerWatchdog) {
		if running := d.running(); running != nil {
			running.Probe()
		}
		notify(systemd.SdNotifyWatchdog)
	}
}
