package gain

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"headgate/internal/input"
	"headgate/internal/status"
	"headgate/internal/units"
)

const (
	// The runs begin once a link has been full for steadySeconds, and end once all have been idle for idleSeconds.
	steadySeconds, idleSeconds = 2, 5
	// A link is idle under idleShare of the most that it has carried.
	idleShare = 0.1
	// leastLoad, in bit/s, is the least on which a comparison begins though the link is not full.
	leastLoad = 250e3
	// answerTimeout is longer than the daemon lets a second take.
	answerTimeout = 5 * time.Second
)

var errLoadEnded = errors.New("the load ended before the runs did: use a longer transfer")

// run is one turn of an arm.
type run struct {
	passthrough bool
	began       time.Time
	seconds     map[string][]status.Link // by the link's name
}

// trial is the client's end of status.Trial.
type trial struct {
	Plan
	conn     net.Conn
	answers  *json.Decoder
	progress progress

	latest   status.Snapshot // with only the links that were asked for
	finished []run
	peak     float64
	idleFor  int
}

func newTrial(p Plan, conn net.Conn, messages *os.File) *trial {
	return &trial{Plan: p, conn: conn, answers: json.NewDecoder(conn), progress: progress{to: messages, isTerminal: term.IsTerminal(int(messages.Fd()))}}
}

// isPassthrough gives the order ABBAAB…, in which a steady drift falls on both arms nearly alike.
func isPassthrough(turn int) bool { return (turn+1)/2%2 == 1 }

// recovery is the seconds before a run. Governing needs twice the settling time after
// passthrough: a full buffer must drain, and the transfers then regain their speed.
func (p Plan) recovery(turn int) int {
	if turn > 0 && isPassthrough(turn-1) && !isPassthrough(turn) {
		return p.settle
	}
	return 0
}

// length is the seconds from a turn to the end.
func (p Plan) length(turn int) (length int) {
	for ; turn < 2*p.runs; turn++ {
		length += p.recovery(turn) + p.duration
	}
	return length
}

func (t *trial) run() error {
	if err := t.read(); err != nil {
		return err
	}
	fmt.Fprintf(t.progress.to, "Load the link now from a machine on the LAN, with a download or an upload that lasts over %s.\n"+
		"For about half of that time headgate will let all traffic through, so calls and games may lag. Ctrl-C ends it.\n", seconds(t.length(0)))
	if err := t.waitForLoad(); err != nil {
		return err
	}
	for turn := range 2 * t.runs {
		if err := t.measure(turn); err != nil {
			return err
		}
	}
	return nil
}

// next waits for the end of a second.
func (t *trial) next(passthrough bool) error {
	_ = json.NewEncoder(t.conn).Encode(status.TrialRequest{Passthrough: passthrough}) // the answer will be missing
	return t.read()
}

func (t *trial) read() error {
	var answer status.TrialAnswer
	_ = t.conn.SetDeadline(time.Now().Add(answerTimeout))
	if err := t.answers.Decode(&answer); err != nil {
		return fmt.Errorf("the daemon ended the comparison (%w): it was stopped or replaced, or this command was suspended", err)
	} else if answer.Status == nil {
		return errors.New(answer.Error)
	}
	var names []string
	t.latest = *answer.Status
	t.latest.Links = slices.DeleteFunc(t.latest.Links, func(l status.Link) bool {
		names = append(names, l.Name)
		return t.link != "" && l.Name != t.link
	})
	if len(t.latest.Links) == 0 {
		return fmt.Errorf("the daemon has no link %q: choose from %s", t.link, strings.Join(names, ", "))
	}
	return nil
}

func (t *trial) waitForLoad() error {
	for waited, fullFor := 0, 0; waited < t.wait; waited++ {
		if err := t.next(false); err != nil {
			return err
		}
		t.progress.show("Waiting for a full link", t.wait-waited-1, t.busiest())
		if fullFor++; !slices.ContainsFunc(t.latest.Links, func(l status.Link) bool { return l.Down.Full || l.Up.Full }) {
			fullFor = 0
		}
		if fullFor == steadySeconds {
			return nil
		}
	}
	if l := t.busiest(); throughput(l) < leastLoad && !l.Down.Full && !l.Up.Full {
		return fmt.Errorf("the link was never full in %s, and carries only %s: start a large transfer on a machine behind this gateway, and try again",
			seconds(t.wait), units.FormatRate(throughput(l)))
	}
	return nil
}

func (t *trial) measure(turn int) error {
	r := run{passthrough: isPassthrough(turn), seconds: map[string][]status.Link{}}
	for second := -t.recovery(turn); second < t.duration; second++ {
		if second == 0 {
			r.began = t.latest.Time
			clear(r.seconds)
		}
		if err := t.next(r.passthrough); err != nil {
			return err
		}
		for _, l := range t.latest.Links {
			r.seconds[l.Name] = append(r.seconds[l.Name], status.Link{Controller: l.Controller, Down: l.Down, Up: l.Up})
		}
		busiest := t.busiest()
		t.progress.show(fmt.Sprintf("[%d/%d] %s", turn+1, 2*t.runs, armName(r.passthrough)), t.length(turn+1)+t.duration-second-1, busiest)
		if t.peak, t.idleFor = max(t.peak, throughput(busiest)), t.idleFor+1; throughput(busiest) > idleShare*t.peak {
			t.idleFor = 0
		}
		if t.idleFor == idleSeconds {
			return errLoadEnded
		}
	}
	t.finished = append(t.finished, r)
	return nil
}

func throughput(l status.Link) float64 { return l.Down.Throughput + l.Up.Throughput }

func (t *trial) busiest() status.Link {
	return slices.MaxFunc(t.latest.Links, func(a, b status.Link) int { return int(throughput(a)/1e3 - throughput(b)/1e3) })
}

func seconds(n int) string { return units.FormatDuration(time.Duration(n) * time.Second) }

// progress is a line that changes each second on a terminal, and elsewhere a line for each step.
type progress struct {
	to         *os.File
	isTerminal bool
	step       string
}

func (p *progress) show(step string, left int, l status.Link) {
	if !p.isTerminal {
		if step != p.step {
			fmt.Fprintf(p.to, "%s, %s left\n", step, seconds(left+1))
		}
		p.step = step
		return
	}
	line := fmt.Sprintf("%s, %s left: %s", step, seconds(left), units.FormatRate(throughput(l)))
	if delay := l.TotalDelay(); delay != nil {
		line += fmt.Sprintf(", %.0f ms", *delay)
	}
	p.clear()
	fmt.Fprint(p.to, input.Printable(line))
}

func (p *progress) clear() {
	if p.isTerminal {
		fmt.Fprint(p.to, "\r\x1b[K")
	}
}
