package cli

import (
	"strings"

	"headgate/internal/history"
	"headgate/internal/status"
)

func isOff(value string) bool {
	word := strings.ToLower(strings.TrimSpace(value))
	return word == "off" || word == "false" || word == ""
}

// openHistory follows the start, as the daemon before holds the folder until it ends.
func (d *daemon) openHistory() {
	folder := d.settings.History
	if isOff(folder) {
		folder = ""
	}
	follower := history.Follow(history.Open(folder, d.log))
	d.follower.Store(follower)
	go func() {
		for range d.periods {
			d.mu.Lock()
			names := d.settings.nameFiles()
			d.mu.Unlock()
			snapshot := d.snapshot(status.Query{NoFlows: true, Samples: true})
			follower.Add(snapshot, names)
			d.page.CountDelays(snapshot)
			select {
			case d.seconds <- snapshot:
			default: // no `headgate gain` waits
			}
		}
	}()
}

func (c *runCommand) nameFiles() []string {
	switch {
	case len(c.Names) == 0:
		return history.UsualNames
	case isOff(c.Names[0]):
		return nil
	}
	return c.Names
}

// onPeriod lets the proxy go on while files of names are read.
func (d *daemon) onPeriod() {
	select {
	case d.periods <- struct{}{}:
	default:
	}
}
