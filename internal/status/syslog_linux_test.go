package status

import (
	"log/syslog"
	"net"
	"path/filepath"
	"regexp"
	"testing"
	"time"
)

func TestSyslogGetsEachLinesLevel(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "log")
	logd, err := net.ListenPacket("unixgram", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer logd.Close()
	system, err := syslog.Dial("unixgram", socket, syslog.LOG_DAEMON, "headgate")
	if err != nil {
		t.Fatal(err)
	}
	defer system.Close()
	for json, form := range map[bool]string{false: `ready\n$`, true: `\{.*"msg":"ready"\}\n$`} {
		log := NewLog(systemLog{system}, json, true).Logger
		log.Debug("ready")
		log.Info("ready")
		log.Warn("ready")
		log.Error("ready")
		// The facility daemon is 24.
		for _, priority := range []string{"31", "30", "28", "27"} {
			message := make([]byte, 1024)
			_ = logd.SetReadDeadline(time.Now().Add(10 * time.Second))
			n, _, err := logd.ReadFrom(message)
			if want := `^<` + priority + `>.* headgate\[\d+\]: ` + form; err != nil || !regexp.MustCompile(want).Match(message[:n]) {
				t.Errorf("got %q and %v, want %s", message[:n], err, want)
			}
		}
	}
}
