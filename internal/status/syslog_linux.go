package status

import (
	"io"
	"log/syslog"
	"os"
	"regexp"
	"strings"
)

// syslogVariable is for service managers that give all of standard error one level, as procd does.
const syslogVariable = "HEADGATE_SYSLOG"

// Output is where the log goes: to standard error, or on request to syslog.
func Output() io.Writer {
	if os.Getenv(syslogVariable) != "" {
		if system, err := syslog.New(syslog.LOG_DAEMON, "headgate"); err == nil {
			return systemLog{system}
		}
	}
	return os.Stderr
}

type systemLog struct{ system *syslog.Writer }

// lineStart has the level of a line of text, or of JSON.
var lineStart = regexp.MustCompile(`^(?:\S+ ([A-Z]+) |\{"level":"([a-z]+)")`)

// Write takes whole lines. Those of text lose their time and level, as syslog has its own.
func (s systemLog) Write(lines []byte) (_ int, err error) {
	for line := range strings.Lines(string(lines)) {
		write := s.system.Err
		if start := lineStart.FindStringSubmatch(line); start != nil {
			switch strings.ToLower(start[1] + start[2]) {
			case "debug":
				write = s.system.Debug
			case "info":
				write = s.system.Info
			case "warn":
				write = s.system.Warning
			}
			if start[1] != "" {
				line = line[len(start[0]):]
			}
		}
		err = write(line)
	}
	return len(lines), err
}
