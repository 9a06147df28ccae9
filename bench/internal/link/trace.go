package link

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"headgate/internal/input"
)

// Trace lists, in order, the moments at which MTU bytes may cross. It repeats
// when it ends, and its last moment is after zero.
type Trace []time.Duration

// A line is measured without its comment and its empty cells.
const mostTraceLines, longestTraceLine = 16_000_000, 100

// ParseTrace reads Mahimahi's format: on each line, a millisecond from the start.
func ParseTrace(text string) (Trace, error) {
	var trace Trace
	var faults input.Faults
	number := 0
	for line := range strings.Lines(text) {
		if number++; number > mostTraceLines {
			return nil, fmt.Errorf("it is over the limit of %d lines: use a shorter stretch, which repeats", mostTraceLines)
		}
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); strings.Trim(line, ",;") == "" {
			continue
		}
		ms, err := parseMilliseconds(line)
		at := time.Duration(ms) * time.Millisecond
		switch {
		case err != nil:
			faults.Add(fmt.Errorf("line %d: %.40q %w", number, line, err))
		case len(trace) > 0 && at < trace.period():
			faults.Add(fmt.Errorf("line %d: %d is earlier than the line before: sort the times", number, ms))
			fallthrough
		default:
			trace = append(trace, at)
		}
		if len(faults) > input.MostFaults {
			break
		}
	}
	if len(faults) > 0 {
		return nil, faults.Err()
	}
	if len(trace) == 0 || trace.period() == 0 {
		return nil, errors.New("the trace has no length: it needs a line with a time after 0")
	}
	return trace, nil
}

// cell is a time as a spreadsheet or a script writes it: in quotes, with decimals or a unit, or with empty cells after it.
var cell = regexp.MustCompile(`^"?\+?(\d+(?:\.\d*)?(?:[eE][-+]?\d+)?) ?(?:ms)?"?[\s,;]*$`)

// grouped could be thousands or decimals, depending on the writer's country.
var grouped = regexp.MustCompile(`^"?[1-9]\d{0,2}[.,]\d{3}\b`)

func parseMilliseconds(text string) (uint64, error) {
	if text = strings.TrimRight(text, ",; \t"); len(text) > longestTraceLine {
		return 0, fmt.Errorf("is over %d characters long: write one time on each line", longestTraceLine)
	}
	if ms, err := strconv.ParseUint(text, 10, 32); err == nil {
		return ms, nil
	}
	if grouped.MatchString(text) {
		return 0, errors.New("could have thousands or decimals: write whole milliseconds, in digits only")
	}
	parts := cell.FindStringSubmatch(text)
	if parts == nil {
		return 0, errors.New("is not a whole number of milliseconds: write one on each line, and put # before a heading")
	}
	ms, err := strconv.ParseFloat(parts[1], 64)
	switch {
	case err != nil || ms > math.MaxUint32:
		return 0, errors.New("is past the limit of 49 days: count milliseconds from the start of the trace")
	case ms != math.Trunc(ms):
		return 0, errors.New("is not a whole number of milliseconds, and could be seconds: convert it, and round it")
	}
	return uint64(ms), nil
}

func (t Trace) period() time.Duration { return t[len(t)-1] }

// Rate is the trace's mean rate in bits per second.
func (t Trace) Rate() float64 { return float64(len(t)) * MTU * 8 / t.period().Seconds() }

func floorDiv[T ~int | ~int64](a, b T) int {
	if a%b < 0 {
		return int(a/b) - 1
	}
	return int(a / b)
}

// at is the moment of opportunity n, counted through the repeats.
func (t Trace) at(n int) time.Duration {
	lap := floorDiv(n, len(t))
	return time.Duration(lap)*t.period() + t[n-lap*len(t)]
}

// firstFrom is the first opportunity at or after a moment.
func (t Trace) firstFrom(at time.Duration) int {
	lap := floorDiv(at-1, t.period())
	i, _ := slices.BinarySearch(t, at-time.Duration(lap)*t.period())
	return lap*len(t) + i
}

// The synthetic cellular link. The figures are fitted to Mahimahi's LTE traces.
const (
	cellularLength = 60_000 // ms

	slowSpread, slowMemory = 0.75, 4000.0 // of the rate's logarithm, and in ms: distance and other users
	fastSpread, fastMemory = 0.45, 120.0  // likewise: fading
	grantChance            = 0.4          // that the scheduler serves us in a given millisecond
)

// cellularSilences, in ms, are placed at random: handovers and deep fades.
var cellularSilences = []int{1200, 600, 400, 300, 200, 200, 150, 150, 100, 100, 100, 100}

// Cellular makes a minute of a cellular link with the given mean rate in bits per second.
func Cellular(rate float64, seed uint64, d Direction) Trace {
	random := rand.New(rand.NewPCG(seed, uint64(d)+4))
	wander := func(value, memory float64) float64 {
		return value*(1-1/memory) + random.NormFloat64()*math.Sqrt(2/memory)
	}
	weights := make([]float64, cellularLength)
	slow, fast := 0.0, 0.0
	for ms := range weights {
		slow, fast = wander(slow, slowMemory), wander(fast, fastMemory)
		if random.Float64() < grantChance {
			weights[ms] = math.Exp(slowSpread*slow+fastSpread*fast) * random.ExpFloat64()
		}
	}
	for _, length := range cellularSilences {
		clear(weights[random.IntN(cellularLength-length):][:length])
	}
	total := 0.0
	for _, weight := range weights {
		total += weight
	}
	packets := rate / 8 / MTU * cellularLength / 1000
	var trace Trace
	credit := 0.0
	for ms, weight := range weights {
		for credit += weight / total * packets; credit >= 1; credit-- {
			trace = append(trace, time.Duration(ms)*time.Millisecond)
		}
	}
	return append(trace, cellularLength*time.Millisecond)
}
