package bench

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/term"
)

// progress tells on standard error which run is under way.
type progress struct {
	started, total int
	left           time.Duration // in the runs that have not ended
}

// during shows one run while f does it: a line that counts down on a terminal, and a plain one elsewhere.
func (p *progress) during(what string, length time.Duration, f func()) {
	p.started++
	defer func() { p.left -= length }()
	began := time.Now()
	line := func() string {
		left := p.left - min(length, time.Since(began))
		return fmt.Sprintf("[%d/%d] %s, %v left", p.started, p.total, what, left.Round(time.Second))
	}
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		fmt.Fprintln(os.Stderr, line())
		f()
		return
	}
	const clearLine = "\r\x1b[K"
	done := make(chan struct{})
	go func() {
		defer close(done)
		f()
	}()
	for {
		fmt.Fprint(os.Stderr, clearLine, line())
		select {
		case <-done:
			fmt.Fprint(os.Stderr, clearLine)
			return
		case <-time.After(time.Second):
		}
	}
}
