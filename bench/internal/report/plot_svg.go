package report

import (
	"cmp"
	"fmt"
	"html"
	"image/color"
	"io"
	"regexp"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

const documentMargin, lineHeight = 16, 20
const documentWidth = 2*plotWidth + 3*documentMargin

// writeDocument sets plots in two columns, or a single one across both, under one legend and over
// a caption. It follows the reader's light or dark theme.
func writeDocument(w io.Writer, caption string, legend []Series, plots ...Plot) error {
	style := plot.New().Title.TextStyle
	style.Font, style.Color, style.XAlign, style.YAlign = sans(12), textInk, draw.XLeft, draw.YCenter
	places := placeLegend(legend, style)
	plotsTop := vg.Length(documentMargin + 2*lineHeight)
	if len(places) > 0 {
		plotsTop += places[len(places)-1].Y
	}
	size := vg.Point{X: plotWidth, Y: plotHeight}
	if len(plots) == 1 {
		size = vg.Point{X: documentWidth - 2*documentMargin, Y: 1.5 * plotHeight}
	}
	cell := lineHeight + size.Y + documentMargin
	height := plotsTop + vg.Length((len(plots)+1)/2)*cell + lineHeight/2
	at := func(x, fromTop vg.Length) vg.Point { return vg.Point{X: x, Y: height - fromTop} }

	body := drawing(documentWidth, height, func(c draw.Canvas) {
		c.SetColor(paperInk)
		c.Fill(c.Path())
		for i, entry := range legend {
			left := at(places[i].X, places[i].Y+documentMargin+lineHeight/2)
			entry.color.key(c, entry.Style, left.Add(vg.Point{X: keySize / 2}))
			c.FillText(style, left.Add(vg.Point{X: keySize + 4}), entry.Name)
		}
		for i, p := range plots {
			x, y := vg.Length(documentMargin+i%2*(plotWidth+documentMargin)), plotsTop+vg.Length(i/2)*cell
			c.FillText(style, at(x, y), p.Title)
			p.draw(draw.Canvas{Canvas: c.Canvas, Rectangle: vg.Rectangle{Min: at(x, y+lineHeight*0.7+size.Y), Max: at(x+size.X, y+lineHeight*0.7)}})
		}
		style.Font, style.Color = sans(11), mutedInk
		if over := style.Width(caption) / (documentWidth - 2*documentMargin); over > 1 {
			style.Font.Size /= over
		}
		c.FillText(style, at(documentMargin, height-documentMargin), caption)
	})
	_, err := fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%g" viewBox="0 0 %[1]d %[2]g" font-family="%s" role="img">`+
		"\n<title>%s</title>\n<style>%s</style>\n%s", documentWidth, height, fonts, html.EscapeString(cmp.Or(caption, plots[0].Title)), darkTheme(), body)
	return err
}

// placeLegend sets the entries in lines. Y counts down from the first.
func placeLegend(legend []Series, style draw.TextStyle) (places []vg.Point) {
	next := vg.Point{X: documentMargin}
	for _, entry := range legend {
		width := keySize + style.Width(entry.Name) + lineHeight
		if next.X > documentMargin && next.X+width > documentWidth {
			next = vg.Point{X: documentMargin, Y: next.Y + lineHeight}
		}
		places = append(places, next)
		next.X += width
	}
	return places
}

// ink is a colour on a light page and on a dark one. Drawings are made in the
// light one, which is then replaced by a CSS variable, so each must be unique.
type ink struct{ light, dark uint32 }

var (
	// seriesInks are Okabe and Ito's hues, made darker or lighter for a contrast of 3 to 1 with the paper.
	seriesInks = []ink{
		{0x0072b2, 0x56b4e9}, {0xd55e00, 0xf5853f}, {0x008a65, 0x2fcf9f}, {0xb5568c, 0xe59ac4}, {0xa87400, 0xf0e442}, {0x3b3b46, 0xd4d4dc},
	}
	paperShades, textShades, mutedShades, gridShades, zoneShades = ink{0xffffff, 0x161b22}, ink{0x1b2128, 0xe6edf3}, ink{0x57626e, 0x9ba7b4}, ink{0xdde2e8, 0x323a45}, ink{0xf2f5f8, 0x1e252e}

	paperInk, textInk, mutedInk, gridInk, zoneInk = rgb(paperShades.light), rgb(textShades.light), rgb(mutedShades.light), rgb(gridShades.light), rgb(zoneShades.light)

	inks = slices.Concat(seriesInks, []ink{paperShades, textShades, mutedShades, gridShades, zoneShades})
)

// darkTheme is the style sheet that gives plots their dark colours.
func darkTheme() string {
	var css strings.Builder
	css.WriteString("svg path{stroke-linejoin:round}@media screen and (prefers-color-scheme:dark){svg{")
	for i, ink := range inks {
		fmt.Fprintf(&css, "--ink%d:#%06X;", i, ink.dark)
	}
	return css.String() + "}}"
}

var (
	// Text has its quotes escaped, so this finds only attributes.
	styleAttribute = regexp.MustCompile(`style="[^"]*"`)
	themed         = newThemer()
)

func newThemer() *strings.Replacer {
	pairs := []string{
		"font-family:Liberation Sans;font-variant:normal;", "", "font-weight:normal;", "", "font-style:normal;", "",
	}
	for i, ink := range inks {
		pairs = append(pairs, fmt.Sprintf("#%06X", ink.light), fmt.Sprintf("var(--ink%d,#%06X)", i, ink.light))
	}
	return strings.NewReplacer(pairs...)
}

// drawing is what paint draws, in the theme's colours, up to and including the closing tag of an svg element.
func drawing(width, height vg.Length, paint func(draw.Canvas)) string {
	canvas := vgsvg.New(width, height)
	paint(draw.New(canvas))
	var document strings.Builder
	_, _ = canvas.WriteTo(&document) // a Builder cannot fail
	_, body, _ := strings.Cut(document.String(), "<g ")
	return "<g " + styleAttribute.ReplaceAllStringFunc(body, themed.Replace)
}

// fonts have the widths for which the text was laid out.
const fonts = "Helvetica,Arial,'Liberation Sans',sans-serif"

func element(width, height vg.Length, paint func(draw.Canvas)) string {
	return fmt.Sprintf(`<svg viewBox="0 0 %g %g" font-family="%s" aria-hidden="true">`, width, height, fonts) + drawing(width, height, paint)
}

func rgb(v uint32) color.Color { return color.RGBA{uint8(v >> 16), uint8(v >> 8), uint8(v), 0xff} }

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

// seriesColor is a colour and a shape of mark. Either alone tells it from its neighbours.
type seriesColor int

// shapes are the corners of each series's mark. The first is a circle.
var shapes = [][]vg.Point{
	nil,
	{{X: -0.9, Y: -0.9}, {X: 0.9, Y: -0.9}, {X: 0.9, Y: 0.9}, {X: -0.9, Y: 0.9}},
	{{X: -1.2, Y: -0.9}, {X: 1.2, Y: -0.9}, {Y: 1.25}},
	{{X: -1.25}, {Y: -1.25}, {X: 1.25}, {Y: 1.25}},
	{{X: -1.2, Y: 0.9}, {X: 1.2, Y: 0.9}, {Y: -1.25}},
	{{X: -1.1, Y: -1.1}, {X: 1.1, Y: 1.1}, {X: 1.1, Y: -1.1}, {X: -1.1, Y: 1.1}},
	{{X: -0.9, Y: -1.2}, {X: -0.9, Y: 1.2}, {X: 1.25}},
}

func (s seriesColor) ink() color.Color { return rgb(seriesInks[int(s)%len(seriesInks)].light) }

func (s seriesColor) wash() color.Color {
	wash := color.NRGBAModel.Convert(s.ink()).(color.NRGBA)
	wash.A = 0x24
	return wash
}

func (s seriesColor) mark(c draw.Canvas, at vg.Point, radius vg.Length) {
	shape := shapes[int(s)%len(shapes)]
	if shape == nil {
		c.SetColor(s.ink())
		draw.CircleGlyph{}.DrawGlyph(&c, draw.GlyphStyle{Radius: radius}, at)
		return
	}
	corners := make([]vg.Point, len(shape))
	for i, corner := range shape {
		corners[i] = at.Add(corner.Scale(radius))
	}
	c.FillPolygon(s.ink(), corners)
}

// dashes tell lines apart in grey. There are fewer than colours and shapes, so that the three combine anew.
var dashes = [][]vg.Length{nil, {7, 3}, {1.5, 2.5}, {8, 2.5, 1.5, 2.5}, {3.5, 3.5}}

func (s Series) line() draw.LineStyle {
	if s.Style == Guide {
		return draw.LineStyle{Color: mutedInk, Width: 0.9, Dashes: []vg.Length{3 + 5*vg.Length(s.color), 2.5}}
	}
	line := draw.LineStyle{Color: s.color.ink(), Width: 1.4}
	if s.dashed {
		line.Dashes = dashes[int(s.color)%len(dashes)]
	}
	return line
}

func (s Series) draw(c draw.Canvas, points []vg.Point) {
	if s.Style != Marks {
		c.StrokeLines(s.line(), points)
	}
	switch s.Style {
	case Guide:
	case Line:
		// Each series has its marks at other places, so that they show where lines coincide.
		offset := float64(1+2*(int(s.color)*3%len(shapes))) / float64(2*len(shapes)+1)
		for i := range marksOnALine {
			s.color.mark(c, points[int((float64(i)+offset)*float64(len(points))/marksOnALine)], s.markRadius(3))
		}
	default:
		radius := vg.Length(5)
		if len(points) > 1 {
			radius = s.markRadius(3.2)
		}
		for _, point := range points {
			s.color.mark(c, point, radius)
		}
	}
}

// markRadius is larger in print, where the plot is small.
func (s Series) markRadius(onAScreen vg.Length) vg.Length {
	if s.dashed {
		return 4
	}
	return onAScreen
}

const keySize = 14

func (s seriesColor) key(c draw.Canvas, style Style, centre vg.Point) {
	if style == Guide {
		Series{Style: Guide, color: s}.draw(c, []vg.Point{centre.Sub(vg.Point{X: keySize / 2}), centre.Add(vg.Point{X: keySize / 2})})
		return
	}
	s.mark(c, centre, 5)
}

// keyElement is a sample for a legend, as an SVG element.
func (s seriesColor) keyElement(style Style) string {
	return element(keySize, keySize, func(c draw.Canvas) { s.key(c, style, c.Center()) })
}
