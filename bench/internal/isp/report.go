package isp

import (
	"math"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/internal/scenario"
)

// ReportVersion rises when a field of the JSON changes its meaning or goes.
const ReportVersion = 1

// Report is the result of one command. Its figures are medians over the runs.
type Report struct {
	Version    int     `json:"version"`
	Seed       uint64  `json:"seed"`
	EndpointCC string  `json:"endpoint_cc"`
	Runs       int     `json:"runs"`
	Bridge     bool    `json:"bridge"`
	Complete   bool    `json:"complete"`
	Cases      []Case  `json:"cases"`
	Trials     []Trial `json:"trials"`
	Costs      []Cost  `json:"costs"`
}

// Case is one load on the population.
type Case struct {
	Name    string  `json:"name"`
	Seconds float64 `json:"duration_s"`
	Known   int     `json:"known"`
	Busy    int     `json:"busy"`
	Arms    []Arm   `json:"arms"`
}

// Arm is a case with one controller, or in passthrough.
type Arm struct {
	Name string `json:"name"`
	// Met counts those of the Judged subscribers that missed nothing.
	Met    int   `json:"met"`
	Judged int   `json:"judged"`
	Rows   []Row `json:"subscribers"`
	Usage  Usage `json:"usage"`
	Validity
}

// Validity is what may cast doubt on some runs.
type Validity struct {
	// Void says that a run lost packets by accident, or that the daemon did not carry all of it.
	Void  bool     `json:"void"`
	Notes []string `json:"notes,omitempty"`
	// Emulators has two for each run: the modems' and the internet's.
	Emulators []measure.Health   `json:"emulators"`
	Path      measure.UploadPath `json:"upload_path,omitzero"`
}

// Row is one busy subscriber.
type Row struct {
	Subscriber int            `json:"subscriber"`
	Down       float64        `json:"down_bps"`
	Up         float64        `json:"up_bps"`
	Access     measure.Number `json:"access_rtt_ms"`
	Internet   measure.Number `json:"internet_rtt_ms"`
	Traffic    Traffic        `json:"traffic"`
	Flows      int            `json:"flows"`
	// PacketTime is a full packet's in the loaded direction, and Allowed the target for DelayP95.
	PacketTime measure.Number `json:"packet_ms"`
	Allowed    measure.Number `json:"allowed_p95_ms"`
	// A subscriber with a Disturbance is not judged.
	Disturbance Disturbance `json:"disturbance,omitempty"`
	Figures
	Undisturbed *Figures `json:"undisturbed,omitempty"`
	Failures    []string `json:"failures,omitempty"`
	Missed      []Miss   `json:"missed,omitempty"`
}

// Figures are those of the same names in any scenario.
type Figures struct {
	Goodput     measure.Number `json:"goodput_percent"`
	Rate        measure.Number `json:"rate_mbps"`
	DelayP50    measure.Number `json:"delay_p50_ms"`
	DelayP95    measure.Number `json:"delay_p95_ms"`
	StartupPeak measure.Number `json:"startup_peak_ms"`
	StreamP95   measure.Number `json:"stream_p95_ms"`
}

// Usage is what a load cost. Times are milliseconds in each second, and memory is in megabytes.
type Usage struct {
	// Active and Busy are the daemon's own counts at the end.
	Active   measure.Number `json:"active"`
	Busy     measure.Number `json:"busy"`
	Control  measure.Number `json:"control_ms_per_s"`
	Tick     measure.Number `json:"tick_ms"`
	CPU      measure.Number `json:"cpu_ms_per_s"`
	Resident measure.Number `json:"resident_mb"`
	Buffers  measure.Number `json:"buffers_mb"`
	// LabCPU adds the emulators and the loads, to which the kernel charges what the gateway receives.
	LabCPU measure.Number `json:"lab_cpu_ms_per_s"`
	// Rate is the goodput of all subscribers, and Least and Most that of one.
	Rate  measure.Number `json:"rate_mbps"`
	Least measure.Number `json:"least_mbps"`
	Most  measure.Number `json:"most_mbps"`
}

func medianUsage(runs []Usage) (median Usage) {
	fields := func(u *Usage) []*measure.Number {
		return []*measure.Number{&u.Active, &u.Busy, &u.Control, &u.Tick, &u.CPU, &u.Resident, &u.Buffers, &u.LabCPU, &u.Rate, &u.Least, &u.Most}
	}
	for i, field := range fields(&median) {
		*field = measure.Median(each(runs, func(u Usage) measure.Number { return *fields(&u)[i] }))
	}
	return median
}

func each[T any](items []T, value func(T) measure.Number) []measure.Number {
	values := make([]measure.Number, len(items))
	for i, item := range items {
		values[i] = value(item)
	}
	return values
}

// Miss is a target that a subscriber did not meet.
type Miss string

// The misses.
const (
	LowGoodput     Miss = "goodput"
	HighDelay      Miss = "delay"
	GoodputChanged Miss = "goodput changed"
	DelayChanged   Miss = "delay changed"
	Broke          Miss = "broke"
)

const (
	leastGoodput = 90 // percent
	allowedDelay = 15 // ms, beyond two packets' time

	// What another's disturbance may change, up or down.
	goodputTolerance = 3 // points
	delayTolerance   = 3 // ms, beyond one packet's time
)

func newRow(n int, l member, d link.Direction, runs []measure.Figures) Row {
	f := measure.Medians(runs)
	return Row{
		Subscriber: n, Down: l.rates[link.Down], Up: l.rates[link.Up],
		Access: measure.Milliseconds(l.access), Internet: measure.Milliseconds(l.internet), Traffic: l.traffic, Flows: l.flows,
		PacketTime: measure.Number(l.packetTime(d)), Allowed: l.allowedDelay(d),
		Figures: Figures{
			Goodput: f[scenario.Goodput.Of(d.String())], Rate: f[scenario.Throughput.Of(d.String())],
			DelayP50: f[scenario.DelayP50], DelayP95: f[scenario.DelayP95],
			StartupPeak: f[scenario.StartupPeak], StreamP95: f[scenario.StreamP95.Of(d.String())],
		},
	}
}

func distance(a, b measure.Number) measure.Number { return measure.Number(math.Abs(float64(a - b))) }

// misses states what must hold, so that a figure that is no number misses.
func (r Row) misses() (missed []Miss) {
	require := func(holds bool, otherwise Miss) {
		if !holds {
			missed = append(missed, otherwise)
		}
	}
	require(r.Goodput >= leastGoodput, LowGoodput)
	require(r.DelayP95 <= r.Allowed, HighDelay)
	if calm := r.Undisturbed; calm != nil {
		require(distance(r.Goodput, calm.Goodput) <= goodputTolerance, GoodputChanged)
		require(distance(r.DelayP95, calm.DelayP95) <= delayTolerance+r.PacketTime, DelayChanged)
	}
	require(len(r.Failures) == 0, Broke)
	return missed
}

// judge compares with the same arm's undisturbed runs, unless that is nil.
func (a *Arm) judge(undisturbed *Arm) {
	if undisturbed != nil && undisturbed.Void {
		a.markVoid("the undisturbed run is void")
	}
	for i := range a.Rows {
		row := &a.Rows[i]
		if row.Disturbance != "" {
			continue
		}
		if undisturbed != nil {
			row.Undisturbed = &undisturbed.Rows[i].Figures
		}
		a.Judged++
		if row.Missed = row.misses(); len(row.Missed) == 0 {
			a.Met++
		}
	}
}

func (c *Validity) markVoid(why string) { c.Void, c.Notes = true, append(c.Notes, why) }
