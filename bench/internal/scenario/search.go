package scenario

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"headgate/bench/internal/link"
)

// The percentages of passthrough's goodput that a drawn case must reach.
const usualFloor, varyingFloor, sharedFloor = 90, 85, 80

// Drawn is a random link and load, which is never to be worse under headgate than in passthrough.
type Drawn struct {
	rates       [2]float64 // Mbit/s
	rtt, buffer float64    // ms
	transfers   []transfer
	traits      []trait
}

type transfer struct {
	direction link.Direction
	kind      Kind
	flows     int
}

// trait is one way in which a case differs from the plainest, as lines of its file.
type trait struct {
	top, link, table, load     string
	varies, rivals, isTransfer bool
	// slowest is the least share of its rate that the link has.
	slowest float64
}

type dice struct{ *rand.Rand }

// between is even in the logarithm, and has two digits.
func (d dice) between(low, high float64) float64 {
	return twoDigits(low * math.Pow(high/low, d.Float64()))
}

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func twoDigits(value float64) float64 {
	unit := math.Pow(10, 1-math.Floor(math.Log10(value)))
	return math.Round(value*unit) / unit
}

// Draw makes a seed's nth case. Without a kernel it has only what the simulator models.
func Draw(seed uint64, n int, hasKernel bool) Drawn {
	d := dice{rand.New(rand.NewPCG(seed, uint64(n)))}
	down := d.between(2, 100)
	c := Drawn{rates: [2]float64{down, twoDigits(max(down/d.between(1, 12), 0.5))}, rtt: d.between(5, 200), buffer: d.between(30, 2000)}
	for _, way := range [][]link.Direction{{link.Down}, {link.Down}, {link.Up}, {link.Down, link.Down}, {link.Down, link.Up}}[d.IntN(5)] {
		t := transfer{way, Bulk, int(d.between(1, 12))}
		if d.oneIn(4) {
			t.kind, t.flows = []Kind{QUIC, VPN}[d.IntN(2)], 1
		}
		c.transfers = append(c.transfers, t)
	}
	c.traits = slices.Concat(c.drawService(d), c.drawNoise(d), c.drawOthers(d, hasKernel))
	return c
}

func (c Drawn) drawService(d dice) []trait {
	switch d.IntN(10) {
	case 0:
		return []trait{{link: "cellular = true", varies: true}}
	case 1:
		share := d.between(0.2, 0.7)
		return []trait{{varies: true, slowest: share, link: fmt.Sprintf(`changes = [{ at = "5s", down = "%.3gMbit", up = "%.3gMbit" }]`+"\nrepeat = \"10s\"", share*c.rates[link.Down], share*c.rates[link.Up])}}
	case 2:
		return []trait{{link: fmt.Sprintf(`slots = "%gms"`, d.between(1, 10))}}
	case 3:
		return []trait{{link: fmt.Sprintf(`policer = "%gkB"`, d.between(20, 1000))}}
	}
	return nil
}

func (d dice) loss() string { return fmt.Sprintf(`loss = "%g%%"`, d.between(0.05, 3)) }

func (d dice) reordering() string {
	return fmt.Sprintf("reorder = \"%g%%\"\nreorder_by = \"%gms\"", d.between(0.5, 15), d.between(1, 8))
}

func (c Drawn) drawNoise(d dice) (traits []trait) {
	for _, t := range []trait{{link: d.loss()}, {link: d.reordering()}, {top: "server_timestamps = false"}} {
		if d.oneIn(7) {
			traits = append(traits, t)
		}
	}
	return traits
}

func (c Drawn) drawOthers(d dice, hasKernel bool) (traits []trait) {
	way := c.transfers[0].direction
	server := func(name, lines string) trait {
		return trait{table: fmt.Sprintf("[[server]]\nname = %q\n%s", name, lines), isTransfer: true, load: fmt.Sprintf(`direction = %q, host = 4, server = %q`, way, name)}
	}
	others := []trait{
		server("loses", d.loss()), server("reorders", d.reordering()), server("far", fmt.Sprintf(`extra_rtt = "%gms"`, d.between(10, 200))),
		server("bbr", `cc = "bbr"`), {rivals: true, load: fmt.Sprintf(`direction = %q, neighbour = true`, way)},
		{load: fmt.Sprintf(`direction = %q, kind = "udp", rate = "%.2gMbit", host = 5`, way, c.rates[way]*d.between(0.02, 0.15))},
	}
	if hasKernel {
		others = append(others, trait{table: fmt.Sprintf("[lan]\nhost = 2\ndown = \"%gMbit\"\nup = \"%gMbit\"\nbuffer = \"300ms\"", d.between(2, 50), d.between(1, 20))})
	}
	return slices.DeleteFunc(others, func(trait) bool { return !d.oneIn(12) })
}

// Simpler lists the cases that lack one thing of this one's.
func (c Drawn) Simpler() (cases []Drawn) {
	for i := range c.traits {
		less := c
		less.traits = slices.Delete(slices.Clone(c.traits), i, i+1)
		cases = append(cases, less)
	}
	for i, t := range c.transfers {
		less := c
		if less.transfers = slices.Delete(slices.Clone(c.transfers), i, i+1); len(less.transfers) > 0 {
			cases = append(cases, less)
		}
		if less.transfers = slices.Clone(c.transfers); t.flows > 1 {
			less.transfers[i].flows /= 2
			cases = append(cases, less)
		}
	}
	return cases
}

// Text is the case as a scenario file.
func (c Drawn) Text() string {
	var all trait
	line := func(to *string, format, text string) {
		if text != "" {
			*to += fmt.Sprintf(format, text)
		}
	}
	for i, t := range c.transfers {
		line(&all.load, "  { %s },\n", fmt.Sprintf(`direction = %q, kind = %q, flows = %d, host = %d`, t.direction, t.kind, t.flows, i+2))
	}
	for _, t := range c.traits {
		line(&all.top, "%s\n", t.top)
		line(&all.link, "%s\n", t.link)
		line(&all.table, "\n%s\n", t.table)
		line(&all.load, "  { %s },\n", t.load)
	}
	return fmt.Sprintf("%s[link]\ndown = \"%gMbit\"\nup = \"%gMbit\"\nrtt = \"%gms\"\nbuffer = \"%gms\"\n%s%s\n[[case]]\nloads = [\n%s]\ntargets = [\n%s]\n",
		all.top, c.rates[link.Down], c.rates[link.Up], c.rtt, c.buffer, all.link, all.table, all.load, c.targets())
}

func (c Drawn) targets() string {
	floor, slowest, text := usualFloor, math.Inf(1), &strings.Builder{}
	isShaped := slices.ContainsFunc(c.transfers, func(t transfer) bool { return t.kind != Bulk })
	share := 1.0
	for _, t := range c.traits {
		if t.rivals || t.varies && isShaped {
			floor = sharedFloor
		} else if t.varies {
			floor = min(floor, varyingFloor)
		}
		if t.slowest > 0 {
			share = t.slowest
		}
	}
	// The loads alone say what the subjects are.
	untargeted := Case{}
	for _, t := range c.transfers {
		untargeted.Loads = append(untargeted.Loads, Load{Kind: t.kind, Direction: t.direction})
	}
	if slices.ContainsFunc(c.traits, func(t trait) bool { return t.isTransfer }) {
		untargeted.Loads = append(untargeted.Loads, Load{Kind: Bulk, Direction: c.transfers[0].direction})
	}
	for _, d := range link.Directions {
		subject := d.String()
		if _, isLoaded := untargeted.Subjects()[subject]; !isLoaded {
			continue
		}
		if _, isMixed := untargeted.Subjects()["all-"+subject]; isMixed {
			subject = "all-" + subject
		}
		slowest = min(slowest, share*c.rates[d])
		fmt.Fprintf(text, "  { figure = %q, min = \"%d%% of passthrough\" },\n", Goodput.Of(subject), floor)
	}
	fmt.Fprintf(text, "  { figure = %q, max = \"passthrough + %.2fms\" },\n", DelayP95, 2+link.MTU*8/slowest/1000)
	return text.String()
}

// Case resolves it under a name.
func (c Drawn) Case(name string, o Overrides) (*Case, error) {
	f, err := parse(c.Text())
	if err != nil {
		return nil, err
	}
	cases, err := f.resolve(name, "", o)
	if err != nil {
		return nil, err
	}
	return &cases[0], nil
}
