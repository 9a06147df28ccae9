package report

import (
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"regexp"
	"slices"
	"strings"

	"headgate/bench/internal/scenario"
	"headgate/internal/input"
)

const (
	// mostDrawn rows get plots and a table of their own, at about 50 kB each. The overview has all the rows.
	mostDrawn = 60
	// longestQuoted is the size of the largest input that the page shows. The JSON has the others.
	longestQuoted = 16 << 10
)

var (
	//go:embed page.html
	pageSource string
	//go:embed page.css
	pageStyle string
)

// page is what the template shows. Every string in it is escaped there. Only
// drawings are not, and they hold nothing that came from a file.
type page struct {
	Style             template.CSS
	Subtitle, Verdict string
	Findings, Caveats []string
	Overview          *overview
	Sections          []section
	Origins           []originView
	Terms             []term
	Repeated          bool
	FromDaemon        bool
}

type term struct{ Name, Meaning string }

// terms explains the figures that the report has.
func (r *Report) terms() (terms []term) {
	figures := figuresOf(r.Rows...)
	for _, e := range explanations {
		if slices.ContainsFunc(figures, func(f scenario.Figure) bool { return place(f) == place(e.figure) }) {
			terms = append(terms, term{e.term, e.text})
		}
	}
	return terms
}

type legendEntry struct {
	Key  template.HTML
	Name string
}

type plotView struct {
	Title, Hint string
	Drawing     template.HTML
	Legend      []legendEntry
}

type originView struct {
	Source, Command, Facts string
	Inputs                 []scenario.Input
}

// WriteHTML prints one page that needs no other file, and has no script. The report must have a row.
func (r *Report) WriteHTML(w io.Writer) error {
	layout, err := template.New("page").Funcs(template.FuncMap{"lower": strings.ToLower, "phrases": phrases}).Parse(pageSource)
	if err != nil {
		return err
	}
	findings, colors := r.findings(), r.colors()
	p := page{
		Style: template.CSS(pageStyle + darkTheme()), Subtitle: r.subtitle(),
		Verdict: findings[0], Findings: findings[1:], Caveats: r.caveats(), Terms: r.terms(), FromDaemon: r.Rows[0].FromDaemon,
	}
	drawn := r.rowsToDraw()
	for _, i := range drawn {
		s := r.Rows[i].section(i, colors)
		s.Open = len(r.Rows) <= fewRows+1 || len(p.Sections) == 0
		p.Sections = append(p.Sections, s)
		p.Repeated = p.Repeated || len(r.Rows[i].Arms[0].Runs) > 1
	}
	if len(r.Rows) > 1 {
		p.Overview = r.overview(colors, drawn)
	}
	for _, origin := range r.origins() {
		p.Origins = append(p.Origins, origin.view())
	}
	// The template escapes markup, but passes control characters.
	var html strings.Builder
	if err := layout.Execute(&html, p); err != nil {
		return err
	}
	_, err = io.WriteString(w, input.PrintableLines(html.String()))
	return err
}

// phrase is a piece of a sentence, and the figure that follows it.
type phrase struct{ Words, Figure string }

var salient = regexp.MustCompile(`[\d.]+ ms\b|[\d–]+%|\d+ of \d+|no clear difference`)

func phrases(sentence string) (all []phrase) {
	from := 0
	for _, match := range salient.FindAllStringIndex(sentence, -1) {
		all, from = append(all, phrase{sentence[from:match[0]], sentence[match[0]:match[1]]}), match[1]
	}
	return append(all, phrase{Words: sentence[from:]})
}

func (r *Report) subtitle() string {
	switch {
	case r.Kind == Compared:
		return "Two results compared"
	case r.Rows[0].Simulated:
		return "Simulated"
	}
	where := "Measured on an emulated link"
	if r.Kind == AB || r.Kind == Gain {
		where = "Measured on a real link"
	}
	if r.Started.IsZero() {
		return where
	}
	return where + ", " + r.Started.Format("2 January 2006")
}

// rowsToDraw gives indexes in order. If there are too many, the rows that went badly come first.
func (r *Report) rowsToDraw() []int {
	indexes, wentWell := make([]int, len(r.Rows)), make([]int, len(r.Rows))
	for i, row := range r.Rows {
		if indexes[i] = i; !slices.ContainsFunc(row.Arms, Arm.wentBadly) {
			wentWell[i] = 1
		}
	}
	slices.SortStableFunc(indexes, func(a, b int) int { return cmp.Compare(wentWell[a], wentWell[b]) })
	return slices.Sorted(slices.Values(indexes[:min(len(indexes), mostDrawn)]))
}

func (a Arm) wentBadly() bool {
	return a.Verdict == Missed || a.Verdict == Void ||
		slices.ContainsFunc(a.Comparisons, func(c Comparison) bool { return c.Delay == Higher || c.goodputIs(Lower) })
}

func legendOf(arms []Arm, colors armColors) (legend []legendEntry) {
	for _, arm := range arms {
		legend = append(legend, legendEntry{template.HTML(colors.of(arm).keyElement(Line)), arm.subject()})
	}
	return legend
}

func (p Plot) view(legend []legendEntry) plotView {
	if slices.ContainsFunc(p.Series, func(s Series) bool { return s.Style == Guide }) {
		legend = append(slices.Clip(legend), legendEntry{template.HTML(capacityKey.color.keyElement(capacityKey.Style)), capacityKey.Name})
	}
	return plotView{Title: p.Title, Hint: p.hint, Drawing: template.HTML(p.element()), Legend: legend}
}

func (o Origin) view() originView {
	v := originView{Source: o.Source, Inputs: slices.Clone(o.Inputs)}
	o.Source = ""
	v.Facts = fmt.Sprintf("%s. headgate %s, built with %s for %s.", o.conditions(), o.Build, o.Go, o.System)
	if !o.Started.IsZero() {
		v.Facts += " Started " + o.Started.UTC().Format("2006-01-02 15:04 UTC.")
	}
	if len(o.Command) > 0 {
		v.Command = o.commandLine()
	}
	for i := range v.Inputs {
		if len(v.Inputs[i].Text) > longestQuoted {
			v.Inputs[i].Text = ""
		}
	}
	return v
}
