package status

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// Worst is what a link's history says of some time.
type Worst struct {
	// Recorded is how many seconds of that time the history has.
	Recorded float64 `json:"recorded_seconds"`
	// Periods has the worst first, by its delay and its length.
	Periods []Period `json:"periods"`
}

// Period is a time in which the delay was high. An old one has coarse ends.
type Period struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	// Slow counts the seconds with a high delay, and Delay is that of the worst.
	Slow  float64 `json:"slow_seconds"`
	Delay float64 `json:"worst_delay_ms"`
	// Direction is down or up. Cause is the device that loaded it most, or empty. It is private.
	Direction string `json:"direction"`
	Cause     string `json:"cause"`
	// Passthrough says that the daemon governed nothing for most of it.
	Passthrough bool `json:"passthrough"`
}

func (w *Worst) restrict() *Worst {
	if w == nil {
		return nil
	}
	public := &Worst{w.Recorded, slices.Clone(w.Periods)}
	for i := range public.Periods {
		public.Periods[i].Cause = ""
	}
	return public
}

func (p *page) worst(l Link, since time.Duration) {
	p.line("")
	covered := "the last " + age(since.Seconds())
	if l.Worst.Recorded < 0.95*since.Seconds() {
		covered += ", of which " + age(l.Worst.Recorded) + " are recorded"
	}
	if len(l.Worst.Periods) == 0 {
		p.line(fmt.Sprintf("link %s: no delay of %d ms or more was measured in %s", l.Name, HighDelay, covered))
		return
	}
	p.line(fmt.Sprintf("link %s: the worst periods of %s", l.Name, covered))
	// The name is last, so that wide or right-to-left letters move no figure.
	rows := [][]string{{"from", "to", "slow for", "worst delay", "in", "headgate", "caused by"}}
	for _, period := range l.Worst.Periods {
		rows = append(rows, []string{
			period.From.Local().Format("Mon Jan 2 15:04:05"), period.To.Local().Format(time.TimeOnly), age(period.Slow + 0.5), fmt.Sprintf("%.0f ms", period.Delay),
			period.Direction + "load", map[bool]string{false: "governing", true: "passthrough"}[period.Passthrough], cmp.Or(period.Cause, "-"),
		})
	}
	p.table(rows)
}
