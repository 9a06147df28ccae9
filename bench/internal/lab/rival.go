package lab

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
	"headgate/internal/units"
)

// Qdisc is the kernel's name for a queueing discipline.
type Qdisc string

// The rivals.
const (
	Cake    Qdisc = "cake"
	FQCodel Qdisc = "fq_codel"
	FIFO    Qdisc = "pfifo"
)

// level says which rate of a varying link a shaper is set for.
type level string

const (
	high level = "high"
	mean level = "mean"
	low  level = "low"
)

// usualShare is what OpenWrt's guide advises of a measured rate.
const usualShare = 0.95

// Rival is an item of --against, like cake or cake:low:90%.
type Rival struct {
	Qdisc Qdisc
	level level   // empty for both high and low
	share float64 // of the link's rate
}

// ParseRivals reads lists of rivals with commas between them, and drops repeats.
func ParseRivals(lists []string) (rivals []Rival, err error) {
	for _, list := range lists {
		for item := range strings.SplitSeq(list, ",") {
			rival, err := parseRival(strings.ToLower(strings.TrimSpace(item)))
			if err != nil {
				return nil, err
			}
			if !slices.Contains(rivals, rival) {
				rivals = append(rivals, rival)
			}
		}
	}
	return rivals, nil
}

func parseRival(item string) (Rival, error) {
	words := strings.Split(item, ":")
	c := Rival{Qdisc: Qdisc(strings.ReplaceAll(words[0], "-", "_"))}
	if c.Qdisc != Cake && c.Qdisc != FQCodel && c.Qdisc != FIFO {
		return c, fmt.Errorf("there is no rival %q: choose %s, %s or %s", words[0], Cake, FQCodel, FIFO)
	}
	for _, word := range words[1:] {
		share, err := units.ParsePercent(word)
		switch {
		case c.level == "" && slices.Contains([]level{high, mean, low}, level(word)):
			c.level = level(word)
		case c.share == 0 && err == nil && share >= 0.01 && share <= 1:
			c.share = share
		default:
			return c, fmt.Errorf("%q in %q: add at most one share from 1%% to 100%%, and one of high, mean and low, like %s:low:90%%", word, item, c.Qdisc)
		}
	}
	if c.share == 0 {
		c.share = usualShare
	}
	return c, nil
}

func (c Rival) String() string {
	name := string(c.Qdisc)
	if c.level != "" {
		name += ":" + string(c.level)
	}
	if c.share != usualShare {
		name += ":" + c.percent()
	}
	return name
}

func (c Rival) percent() string { return strconv.FormatFloat(100*c.share, 'g', 6, 64) + "%" }

// Shaper is a rival, set for one link. Its String names its arm. The settings follow tc-cake(8),
// OpenWrt's SQM guide and sqm-scripts. Unlike headgate, a shaper is told the link's true rate.
type Shaper struct {
	Rival
	Rates [2]float64 // bits per second of IP packets, by direction
	rtt   time.Duration
}

// Shapers sets the rivals for a case. Where the rate moves, one that names no level becomes two.
func Shapers(c *scenario.Case, rivals []Rival) (shapers []Shaper) {
	rates := levels(c)
	for _, rival := range rivals {
		wanted := []level{rival.level}
		if rates[high] == rates[low] {
			wanted = []level{""}
		} else if rival.level == "" {
			wanted = []level{high, low}
		}
		for _, rival.level = range wanted {
			s := Shaper{Rival: rival, Rates: rates[rival.level], rtt: c.Link.RTT(0)}
			for d := range s.Rates {
				s.Rates[d] *= rival.share
			}
			if !slices.Contains(shapers, s) {
				shapers = append(shapers, s)
			}
		}
	}
	return shapers
}

// levels gives the link's rates during the run. The empty level is the first rate.
func levels(c *scenario.Case) map[level][2]float64 {
	var first, highs, means, lows [2]float64
	for _, d := range link.Directions {
		first[d], means[d] = c.Link.Rate(d, 0), 8*c.Link.Capacity(d, 0, c.Duration)/c.Duration.Seconds()
		lows[d], highs[d] = span(c, d)
	}
	return map[level][2]float64{"": first, high: highs, mean: means, low: lows}
}

// span is a direction's least and greatest rate. A trace's are nothing and a burst, so
// there it takes the seconds that a tenth of the run is below and above, silent ones aside.
func span(c *scenario.Case, d link.Direction) (least, greatest float64) {
	rates := []float64{c.Link.Rate(d, 0)}
	if c.Link.Traces[d] == nil {
		for _, phase := range c.Link.Phases {
			if phase.At < c.Duration {
				rates = append(rates, phase.Rates[d])
			}
		}
		return slices.Min(rates), slices.Max(rates)
	}
	var seconds []float64
	for at := time.Duration(0); at < c.Duration; at += time.Second {
		if bytes := c.Link.Capacity(d, at, at+time.Second); bytes > 0 {
			seconds = append(seconds, 8*bytes)
		}
	}
	if len(seconds) == 0 {
		return rates[0], rates[0]
	}
	slices.Sort(seconds)
	tenth := len(seconds) / 10
	return seconds[tenth], seconds[len(seconds)-1-tenth]
}

// Detail says in words what the shaper is set to.
func (s Shaper) Detail() string {
	return fmt.Sprintf("shaped to %s of the link's %s: %s down, %s up", s.percent(), strings.TrimSpace(string(s.level)+" rate"),
		units.FormatRate(s.Rates[link.Down]), units.FormatRate(s.Rates[link.Up]))
}
