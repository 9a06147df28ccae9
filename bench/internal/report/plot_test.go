package report

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/plot"
)

// plotTexts parses the chart's SVG, and returns what is labels in it.
func plotTexts(t *testing.T, c Plot) (found []string) {
	t.Helper()
	var svg bytes.Buffer
	if err := c.WriteSVG(&svg); err != nil {
		t.Fatal(err)
	}
	if strings.Contains(svg.String(), "NaN") {
		t.Error("a coordinate is not a number")
	}
	for decoder := xml.NewDecoder(&svg); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return found
		} else if err != nil {
			t.Fatal(err)
		}
		if text, ok := token.(xml.CharData); ok && len(bytes.TrimSpace(text)) > 0 {
			found = append(found, string(text))
		}
	}
}

func TestNamesStayText(t *testing.T) {
	const hostile = `</text><script>alert("&")</script>`
	found := plotTexts(t, Plot{Title: hostile + "t", X: Axis{Label: hostile + "x"}, Series: []Series{{Name: hostile, Points: []Point{{1, 2}, {3, 4}}}}})
	for _, want := range []string{hostile, hostile + "t", hostile + "x"} {
		if !slices.Contains(found, want) {
			t.Errorf("%q is not among %q", want, found)
		}
	}
}

func TestAnyPointsCanBeDrawn(t *testing.T) {
	for _, points := range [][]Point{nil, {{0, 0}}, {{1, 1}}, {{-3, -3}}, {{math.NaN(), 1}, {1, math.Inf(1)}, {0, 0}, {2, 2}}} {
		for style := range Guide + 1 {
			for _, log := range []bool{false, true} {
				found := plotTexts(t, Plot{X: Axis{Log: log}, Y: Axis{Log: log}, Series: []Series{{Name: "name", Style: style, Points: points}}})
				empty := len(points) == 0 || log && len(points) == 1 && points[0].X <= 0
				if slices.Contains(found, "name") == empty {
					t.Errorf("points %v, log %v: the chart says %q", points, log, found)
				}
			}
		}
	}
}

func TestTicksAreRound(t *testing.T) {
	for want, ticks := range map[string][]plot.Tick{
		"0 100 200 300 400":         linearTicks(0, 416),
		"-0.1 0 0.1 0.2 0.3":        linearTicks(-0.1, 0.33),
		"5 10 20 50 100":            logTicks(0.6, 2.1),
		"0.00001 0.0001 0.001 0.01": logTicks(-5.1, -1.5),
	} {
		var labels []string
		for _, tick := range ticks {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, " "); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

var textElement = regexp.MustCompile(`>([^<>]+)</text>`)

func TestZonesAndTicksFitThePointsOfALogarithmicAxis(t *testing.T) {
	for want, series := range map[string]Series{
		"10 100 | low middle high":      {Points: []Point{{3, 1}, {500, 1}}},
		"0.2 0.5 1 2 5 10 | low middle": {Points: []Point{{0.2, 1}, {0.5, 1}}},
		"2 5 10 20 50 | low middle": {
			Points: []Point{{20, 1}}, intervals: map[int][2]Point{0: {{1, 1}, {1e9, 1}}},
		},
	} {
		drawn := Plot{X: Axis{Log: true}, zones: zones{{"low", 5}, {"middle", 60}, {"high", math.Inf(1)}}, Series: []Series{series}}
		var labels []string
		for _, match := range textElement.FindAllStringSubmatch(drawn.element(), -1) {
			labels = append(labels, match[1])
		}
		// The ticks of X are drawn first, then those of Y, from 0 to 1, and then the zones.
		got := regexp.MustCompile(` 0 .* 1 `).ReplaceAllString(strings.Join(labels, " "), " | ")
		if got != want {
			t.Errorf("%v: got %q, want %q", series, got, want)
		}
	}
}
