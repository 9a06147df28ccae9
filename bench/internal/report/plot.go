package report

import (
	"io"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// Plot is lines and points on two axes. Its drawing has no title and no legend, which a page
// sets as text that can wrap. Series differ in their marks as well as in colour.
type Plot struct {
	Title  string
	X, Y   Axis
	Series []Series
	zones  zones // along X
	hint   string
}

// band is a named stretch of an axis, from the end of the one before.
type band struct {
	Name string
	Upto float64
}

// Series is a list of points. Those that an axis cannot show are left out.
type Series struct {
	Name   string
	Style  Style
	Points []Point
	color  seriesColor
	shaded bool // down to zero
	dashed bool // in a pattern of its own, for print
	// intervals has, by a point's index, the lowest and the highest corner of its confidence intervals.
	intervals map[int][2]Point
}

// errorBars has the two ends of each.
func (s Series) errorBars() (bars [][2]Point) {
	for i, at := range s.Points {
		if corners, known := s.intervals[i]; known {
			bars = append(bars, [2]Point{{at.X, corners[0].Y}, {at.X, corners[1].Y}}, [2]Point{{corners[0].X, at.Y}, {corners[1].X, at.Y}})
		}
	}
	return bars
}

// Point is a point.
type Point struct{ X, Y float64 }

// Style says how a series is drawn.
type Style int

// The styles.
const (
	Line Style = iota
	Marks
	MarkedLine
	// Guide is a thin grey line, for a model or a reference.
	Guide
)

const (
	plotWidth, plotHeight = 360, 235 // all lengths are in points
	plotText              = 12       // which a phone shows at about 10 pixels
	marksOnALine          = 4
)

// element is the plot as SVG that fills the width of its parent.
func (p *Plot) element() string {
	return element(plotWidth, plotHeight, func(c draw.Canvas) { p.draw(draw.Crop(c, 1, -6, 1, -4)) })
}

// WriteSVG writes a document with the title, and a legend of the series that have points to show.
func (p Plot) WriteSVG(w io.Writer) error {
	p.Series = slices.DeleteFunc(slices.Clone(p.Series), func(s Series) bool { return len(p.showable(s.Points)) == 0 })
	next := map[bool]seriesColor{} // guides count apart
	for i, s := range p.Series {
		p.Series[i].color = next[s.Style == Guide]
		next[s.Style == Guide]++
	}
	return writeDocument(w, "", p.Series, p)
}

func (p *Plot) showable(points []Point) (shown plotter.XYs) {
	for _, point := range points {
		if p.X.shows(point.X) && p.Y.shows(point.Y) {
			shown = append(shown, plotter.XY{X: p.X.place(point.X), Y: p.Y.place(point.Y)})
		}
	}
	return shown
}

func (p *Plot) draw(c draw.Canvas) {
	frame := plot.New()
	frame.BackgroundColor = nil
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color, grid.Horizontal.Width = nil, gridInk, 0.6
	var bands zones
	for _, zone := range p.zones {
		bands = append(bands, band{zone.Name, p.X.place(zone.Upto)})
	}
	frame.Add(bands, grid)

	for _, series := range p.Series {
		drawn := stroke{Series: series, points: p.showable(series.Points), x: p.X, y: p.Y}
		for _, span := range series.errorBars() {
			if ends := p.showable(span[:]); len(ends) == 2 {
				drawn.spans = append(drawn.spans, ends...)
			}
		}
		if len(drawn.points) > 0 {
			frame.Add(drawn)
		}
	}
	if frame.X.Max <= 0 && !p.X.Log {
		frame.X.Min, frame.X.Max = 1, 1
	}
	if frame.Y.Max <= 0 && !p.Y.Log {
		frame.Y.Min, frame.Y.Max = 1, 1
	}
	if len(p.zones) > 0 {
		frame.X.Min = min(frame.X.Min, p.X.times(bands[0].Upto, 0.25))
		frame.X.Max = max(p.X.times(frame.X.Max, 1.3), p.X.times(bands[0].Upto, 2))
		frame.Y.Max = p.Y.times(frame.Y.Max, 1.12) // room for the names
	}
	p.X.apply(&frame.X)
	p.Y.apply(&frame.Y)
	frame.Y.Width, frame.Y.Tick.Width = 0, 0
	// The library would leave room for the label at the middle value, which is far right on a logarithmic axis.
	label := frame.X.Label.TextStyle
	frame.X.Label.Text, label.YAlign = "", draw.YBottom
	above := draw.Crop(c, 0, 0, label.Height(p.X.Label)+4, 0)
	frame.Draw(above)
	data := frame.DataCanvas(above)
	c.FillText(label, vg.Point{X: data.Center().X, Y: c.Min.Y + 4}, p.X.Label)
}

// stroke draws a series. spans holds the two ends of each in turn.
type stroke struct {
	Series
	points, spans plotter.XYs
	x, y          Axis
}

func (s stroke) DataRange() (xmin, xmax, ymin, ymax float64) {
	xmin, xmax, ymin, ymax = plotter.XYRange(s.points)
	// A span widens the plot only so far: the intervals of two runs can be vast.
	_, right, _, top := plotter.XYRange(s.spans)
	return xmin, max(xmax, min(right, s.x.times(xmax, 2))), ymin, max(ymax, min(top, s.y.times(ymax, 1.2)))
}

func (s stroke) Plot(c draw.Canvas, frame *plot.Plot) {
	x, y := frame.Transforms(&c)
	place := func(points plotter.XYs) (placed []vg.Point) {
		for _, p := range points {
			// A tenth of a point is finer than any screen shows, and keeps the page small.
			placed = append(placed, vg.Point{X: tenths(x(p.X)), Y: tenths(y(p.Y))})
		}
		return placed
	}
	points, spans := place(s.points), place(s.spans)
	if s.shaded {
		floor := []vg.Point{{X: points[len(points)-1].X, Y: c.Min.Y}, {X: points[0].X, Y: c.Min.Y}}
		c.FillPolygon(s.color.wash(), append(floor, points...))
	}
	for i := 0; i < len(spans); i += 2 {
		c.StrokeLines(draw.LineStyle{Color: s.color.ink(), Width: 1}, c.ClipLinesXY(spans[i:i+2])...)
	}
	s.draw(c, points)
}

func tenths(v vg.Length) vg.Length { return vg.Length(math.Round(float64(v)*10) / 10) }

// zones shades every other zone, and names each that has the room. Their ends are places on the axis.
type zones []band

func (z zones) Plot(c draw.Canvas, frame *plot.Plot) {
	x, _ := frame.Transforms(&c)
	name := frame.X.Tick.Label
	name.Font, name.XAlign, name.YAlign = sans(plotText), draw.XCenter, draw.YTop
	left := c.Min.X
	for i, zone := range z {
		right := x(min(max(zone.Upto, frame.X.Min), frame.X.Max))
		if i%2 == 0 && right > left {
			c.FillPolygon(zoneInk, []vg.Point{{X: left, Y: c.Min.Y}, {X: right, Y: c.Min.Y}, {X: right, Y: c.Max.Y}, {X: left, Y: c.Max.Y}})
		}
		if right-left > name.Width(zone.Name)+2 {
			c.FillText(name, vg.Point{X: (left + right) / 2, Y: c.Max.Y - 2}, zone.Name)
		}
		left = right
	}
}
