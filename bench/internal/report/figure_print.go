package report

import (
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgpdf"
	"gonum.org/v1/plot/vg/vgsvg"

	"headgate/bench/internal/measure"
	"headgate/internal/input"
)

const (
	// A plot is drawn as for the page, and scaled to a column. That makes its text 8 pt.
	columnWidth = 8.5 * vg.Centimeter
	columnScale = float64(columnWidth / plotWidth)
	// pixelsPerInch is before the scaling, and about 600 after it.
	pixelsPerInch = 400

	sampleWidth, legendLine, legendGap = 34, 16, 12
	// mostInPrint lines can be told apart in a column.
	mostInPrint = 12
)

// writeForPrint draws the plot and its legend at the width of a paper's column, on white.
func (p Plot) writeForPrint(w io.Writer, format string) error {
	if len(p.Series) > mostInPrint {
		return fmt.Errorf("%d lines do not fit a column: choose rows after a colon, run fewer arms, or write a .csv", len(p.Series))
	}
	p.zones, p.Series = nil, slices.Clone(p.Series)
	for i := range p.Series {
		p.Series[i].shaded, p.Series[i].dashed = false, true
	}
	legend := newPrintLegend(p.Series)
	height := plotHeight + legend.height
	paint := func(canvas vg.Canvas) {
		c := draw.Canvas{Canvas: canvas, Rectangle: vg.Rectangle{Max: vg.Point{X: plotWidth, Y: height}}}
		c.SetColor(paperInk)
		c.Fill(c.Path())
		legend.draw(c)
		p.draw(draw.Crop(c, 2, -6, 1, -legend.height-6))
	}
	scaled := func(canvas vg.CanvasWriterTo, w io.Writer) error {
		canvas.Push()
		canvas.Scale(columnScale, columnScale)
		paint(canvas)
		canvas.Pop()
		_, err := canvas.WriteTo(w)
		return err
	}
	switch format {
	case ".pdf":
		return scaled(pdfCanvas{vgpdf.New(columnWidth, height*vg.Length(columnScale))}, w)
	case ".svg":
		var document strings.Builder
		_ = scaled(vgsvg.New(columnWidth, height*vg.Length(columnScale)), &document) // a Builder cannot fail
		_, err := io.WriteString(w, strings.ReplaceAll(document.String(), `"font-family:Liberation Sans;`, `"font-family:`+fonts+";"))
		return err
	}
	canvas := vgimg.NewWith(vgimg.UseWH(plotWidth, height), vgimg.UseDPI(pixelsPerInch))
	paint(canvas)
	_, err := vgimg.PngCanvas{Canvas: canvas}.WriteTo(w)
	return err
}

// pdfCanvas converts text to Windows-1252, in which the library embeds its fonts.
type pdfCanvas struct{ *vgpdf.Canvas }

func (c pdfCanvas) FillString(face font.Face, at vg.Point, text string) {
	encoded, _ := encoding.ReplaceUnsupported(charmap.Windows1252.NewEncoder()).String(text) // it replaces what would fail
	c.Canvas.FillString(face, at, encoded)
}

// printLegend stands above the plot. A long name takes several lines, as smaller text would be illegible.
type printLegend struct {
	style   draw.TextStyle
	entries []Series
	places  []vg.Point // Y counts down from the top
	height  vg.Length
}

func newPrintLegend(all []Series) printLegend {
	l := printLegend{style: plot.New().Title.TextStyle}
	l.style.Font, l.style.Color, l.style.XAlign, l.style.YAlign = sans(plotText), textInk, draw.XLeft, draw.YTop
	next := vg.Point{X: legendGap / 2, Y: 2}
	for _, s := range all {
		s.Name = l.wrap(input.Printable(s.Name), plotWidth-sampleWidth-2*legendGap)
		width := sampleWidth + 4 + l.style.Width(s.Name)
		if next.X+width > plotWidth {
			next = vg.Point{X: legendGap / 2, Y: l.height}
		}
		l.entries, l.places = append(l.entries, s), append(l.places, next)
		l.height = max(l.height, next.Y+legendLine*vg.Length(1+strings.Count(s.Name, "\n")))
		next.X += width + legendGap
	}
	return l
}

func (l printLegend) wrap(name string, width vg.Length) string {
	const mostLines = 3
	lines := []string{""}
	for _, letter := range name {
		if l.style.Width(lines[len(lines)-1]+string(letter)) > width {
			if len(lines) == mostLines {
				return strings.Join(lines, "\n") + "..."
			}
			lines = append(lines, "")
		}
		lines[len(lines)-1] += string(letter)
	}
	return strings.Join(lines, "\n")
}

func (l printLegend) draw(c draw.Canvas) {
	for i, s := range l.entries {
		left := vg.Point{X: l.places[i].X, Y: c.Max.Y - l.places[i].Y - legendLine/2}
		if s.Style != Marks {
			c.StrokeLines(s.line(), []vg.Point{left, left.Add(vg.Point{X: sampleWidth})})
		}
		if s.Style != Guide {
			s.color.mark(c, left.Add(vg.Point{X: sampleWidth / 2}), 4)
		}
		c.FillText(l.style, left.Add(vg.Point{X: sampleWidth + 4, Y: legendLine/2 - 1}), s.Name)
	}
}

var notInAHeading = regexp.MustCompile(`[^\pL\d.]+`)

// heading is like added_delay_ms.
func (a Axis) heading() string {
	label := strings.NewReplacer("(logarithmic)", "", "Mbit/s", "mbps", "%", "percent").Replace(a.Label)
	return strings.Trim(notInAHeading.ReplaceAllString(strings.ToLower(label), "_"), "_")
}

func (a Axis) cell(value float64) string {
	switch {
	case a.names != nil:
		return guard(a.names[int(value)-1])
	case math.IsInf(value, 0):
		return ""
	case math.Abs(value) < 1e-3: // a swept value may be smaller than any measurement
		return strconv.FormatFloat(value, 'g', 6, 64)
	}
	return strconv.FormatFloat(measure.Number(value).Rounded(), 'f', -1, 64)
}

// writeCSV has a line for each point, with its confidence intervals if the plot has any.
func (p Plot) writeCSV(w io.Writer) error {
	x, y := p.X.heading(), p.Y.heading()
	lines := [][]string{{"series", x, y}}
	hasIntervals := slices.ContainsFunc(p.Series, func(s Series) bool { return len(s.intervals) > 0 })
	if hasIntervals {
		lines[0] = append(lines[0], x+"_low", x+"_high", y+"_low", y+"_high")
	}
	for _, s := range p.Series {
		for i, point := range s.Points {
			line := []string{guard(s.Name), p.X.cell(point.X), p.Y.cell(point.Y)}
			if corners, known := s.intervals[i]; known {
				line = append(line, p.X.cell(corners[0].X), p.X.cell(corners[1].X), p.Y.cell(corners[0].Y), p.Y.cell(corners[1].Y))
			} else if hasIntervals {
				line = append(line, "", "", "", "")
			}
			lines = append(lines, line)
		}
	}
	return writeCSV(w, lines)
}
