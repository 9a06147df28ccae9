package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/alecthomas/kong"

	"headgate/bench/model"
	"headgate/internal/units"
)

type modelCommand struct {
	Rate string `group:"Give two, and the model solves for the third" placeholder:"RATE" help:"The rate of payload, such as 50Mbit."`
	Loss string `group:"Give two, and the model solves for the third" placeholder:"P" help:"Congestion events for each segment, such as 0.2% or 0.002. Losses within one round trip are one event."`
	RTT  string `name:"rtt" group:"Give two, and the model solves for the third" placeholder:"TIME" help:"The mean round trip under load, such as 50ms."`

	MSS         int    `name:"mss" default:"1460" placeholder:"BYTES" help:"The payload of a segment (default: ${default})."`
	Periodic    bool   `help:"Loss is periodic, not random."`
	DelayedAcks bool   `help:"Every second segment is acknowledged, and the window grows for each acknowledgement."`
	Constant    string `placeholder:"C" help:"Use this constant in place of the paper's. 1 gives its rule of thumb."`
	FreeDrop    string `name:"freedrop" placeholder:"W" help:"Use Free-Drop's law for a loss window of W packets, such as 100. Then --loss counts every loss."`
	Eps         string `placeholder:"P" help:"Use Free-Drop's law for a curve that is shifted by this loss rate."`

	ReceiveWindow string `placeholder:"SIZE" help:"Warn if a receiver's window of this size is too small for the model."`
	Transfer      string `placeholder:"SIZE" help:"Warn if a transfer of this size is too short for the model."`
	JSON          bool   `name:"json" help:"Print the solution as JSON."`
}

// solution is what `headgate model` prints, either way.
type solution struct {
	Solved   string         `json:"solved"`
	Law      string         `json:"law"`
	C        float64        `json:"c"`
	Rate     float64        `json:"rate_bps"`
	Loss     float64        `json:"loss"`
	RTT      float64        `json:"rtt_ms"`
	MSS      int            `json:"mss_bytes"`
	Window   float64        `json:"window_segments"`
	Peak     float64        `json:"peak_window_bytes"`
	Settling float64        `json:"settling_bytes"`
	Warnings []model.Caveat `json:"warnings"`
}

func (c *modelCommand) Run(ctx *kong.Context) error {
	given, solved, flowErr := c.flow()
	law, lawErr := c.law()
	setting, settingErr := c.setting()
	if err := errors.Join(flowErr, lawErr, settingErr); err != nil {
		return err
	}
	flow, err := law.Solve(given)
	if err != nil {
		return err
	}
	s := solution{
		Solved: solved, Law: formula(law), C: law.C, Rate: flow.Rate, Loss: flow.Loss, RTT: flow.RTT.Seconds() * 1000, MSS: flow.MSS,
		Window: flow.Window(), Peak: flow.Peak(), Settling: law.Settling(flow), Warnings: law.Caveats(flow, setting),
	}
	if c.JSON {
		return json.NewEncoder(ctx.Stdout).Encode(s)
	}
	return s.writeText(ctx.Stdout, c.basis())
}

// flow reads the two quantities that are given, and names the other.
func (c *modelCommand) flow() (flow model.Flow, solved string, err error) {
	var missing []string
	for name, text := range map[string]string{"rate": c.Rate, "loss": c.Loss, "rtt": c.RTT} {
		if text == "" {
			missing = append(missing, name)
		}
	}
	if len(missing) != 1 {
		return flow, "", errors.New("give exactly two of --rate, --loss and --rtt, such as --loss 0.2% --rtt 50ms")
	}
	if flow.MSS = c.MSS; c.MSS < 1 || c.MSS > 65535 {
		return flow, "", fmt.Errorf("--mss: no segment has %d bytes: give 1 to 65535, such as 1460", c.MSS)
	}
	var errs [3]error
	flow.Rate, errs[0] = parsePositive("--rate", c.Rate, "50Mbit", units.ParseRate)
	flow.Loss, errs[1] = parsePositive("--loss", c.Loss, "0.2%", parseLoss)
	flow.RTT, errs[2] = parsePositive("--rtt", c.RTT, "50ms", units.ParseDuration)
	return flow, missing[0], errors.Join(errs[:]...)
}

func (c *modelCommand) law() (law model.Law, err error) {
	switch {
	case c.FreeDrop != "" && c.Eps != "":
		return law, errors.New("--eps sets Free-Drop's loss window from the loss rate: drop it or --freedrop")
	case c.Periodic && (c.FreeDrop != "" || c.Eps != ""):
		return law, errors.New("the laws of Free-Drop hold for random loss only: drop --periodic")
	case c.Constant != "" && (c.Periodic || c.DelayedAcks):
		return law, errors.New("--periodic and --delayed-acks choose the constant: drop them or --constant")
	}
	var errs [3]error
	law.C, errs[0] = parsePositive("--constant", c.Constant, "1.22", numberWithin(0.01, 100))
	law.FreeDrop, errs[1] = parsePositive("--freedrop", c.FreeDrop, "100", numberWithin(1, 1e9))
	law.Shift, errs[2] = parsePositive("--eps", c.Eps, "0.05%", parseLoss)
	if c.Constant == "" {
		law.C = model.Constant(c.Periodic, c.DelayedAcks)
	}
	return law, errors.Join(errs[:]...)
}

func (c *modelCommand) setting() (model.Setting, error) {
	window, windowErr := parsePositive("--receive-window", c.ReceiveWindow, "64kB", units.ParseSize)
	transfer, transferErr := parsePositive("--transfer", c.Transfer, "10MB", units.ParseSize)
	return model.Setting{DelayedAcks: c.DelayedAcks, ReceiveWindow: window, Transfer: transfer}, errors.Join(windowErr, transferErr)
}

// parsePositive gives zero for a flag that was left out.
func parsePositive[T ~int64 | ~float64](flag, text, example string, parse func(string) (T, error)) (T, error) {
	if text == "" {
		return 0, nil
	}
	value, err := parse(text)
	switch {
	case err != nil:
		return 0, fmt.Errorf("%s: %w", flag, err)
	case value <= 0:
		return 0, fmt.Errorf("%s: the model has no answer for %q: give a value above zero, such as %s", flag, text, example)
	}
	return value, nil
}

// leastLoss keeps every result finite.
const leastLoss = 1e-15

func parseLoss(text string) (float64, error) {
	loss, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil {
		loss, err = units.ParsePercent(text)
	}
	if err == nil && (loss == 0 || loss >= leastLoss && loss < 1) {
		return loss, nil
	}
	return 0, fmt.Errorf("%q is not a loss rate: give a share from %g to under 1, such as 0.002 or 0.2%%", text, leastLoss)
}

func numberWithin(low, high float64) func(string) (float64, error) {
	return func(text string) (float64, error) {
		if number, err := strconv.ParseFloat(strings.TrimSpace(text), 64); err == nil && number >= low && number <= high {
			return number, nil
		}
		return 0, fmt.Errorf("%q will not do: give a number from %g to %g", text, low, high)
	}
}

func formula(law model.Law) string {
	switch {
	case law.FreeDrop > 0:
		return fmt.Sprintf("rate = MSS/RTT · C/(p·√%g)", law.FreeDrop)
	case law.Shift > 0:
		return fmt.Sprintf("rate = MSS/RTT · C/√(p − %g)", law.Shift)
	}
	return "rate = MSS/RTT · C/√p"
}

// basis says where the constant comes from.
func (c *modelCommand) basis() string {
	if c.Constant != "" {
		return "as given"
	}
	loss, acks := "random loss", "every segment acknowledged"
	if c.Periodic {
		loss = "periodic loss"
	}
	if c.DelayedAcks {
		acks = "delayed acknowledgements"
	}
	return loss + ", " + acks
}

func (s solution) writeText(w io.Writer, basis string) error {
	mark := map[string]string{s.Solved: "  (solved)"}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "rate\t%s%s\n", units.FormatRate(s.Rate), mark["rate"])
	fmt.Fprintf(table, "loss\t%.3g%%, or 1 in %.0f%s\n", 100*s.Loss, 1/s.Loss, mark["loss"])
	fmt.Fprintf(table, "round trip\t%s ms%s\n", fourDigits(s.RTT), mark["rtt"])
	fmt.Fprintf(table, "window\t%s segments of %d bytes\n", fourDigits(s.Window), s.MSS)
	fmt.Fprintf(table, "law\t%s, C = %.3g (%s)\n", s.Law, s.C, basis)
	fmt.Fprintln(table, "assumes\tReno's growth (not CUBIC's, BBR's or Vegas's), no timeouts, no needless repeats,")
	fmt.Fprintf(table, "\ta sender that always has data, a receive window over %s kB,\n", fourDigits(s.Peak/1e3))
	fmt.Fprintf(table, "\ta link that is at least this fast, and a transfer far longer than %s MB\n", fourDigits(s.Settling/1e6))
	for _, warning := range s.Warnings {
		fmt.Fprintf(table, "warning\t%s\n", warning.Text)
	}
	return table.Flush()
}

// fourDigits does not turn to an exponent for a large number.
func fourDigits(number float64) string {
	if number >= 1000 {
		return strconv.FormatFloat(number, 'f', 0, 64)
	}
	return strconv.FormatFloat(number, 'g', 4, 64)
}
