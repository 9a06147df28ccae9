package report

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"headgate/bench/internal/link"
	"headgate/bench/internal/scenario"
)

// The kinds of --figure.
const timeKind, cdfKind, tradeoffKind, sweepKind = "time", "cdf", "tradeoff", "sweep"

// figureRequest is one --figure: KIND[:WORD...]=FILE.
type figureRequest struct {
	text, kind, path string
	words            []string
}

func (f figureRequest) failure(err error) error { return fmt.Errorf("--figure %s: %w", f.text, err) }

func (f figureRequest) format() string { return strings.ToLower(filepath.Ext(f.path)) }

func parseFigures(texts []string) (figures []figureRequest, err error) {
	for _, text := range texts {
		head, path, _ := strings.Cut(text, "=")
		if last := strings.LastIndex(text, "="); last >= 0 && strings.Contains(head, ":") { // a word may be like rtt=40ms
			head, path = text[:last], text[last+1:]
		}
		words := strings.Split(head, ":")
		f := figureRequest{text, strings.ToLower(strings.TrimSpace(words[0])), path, words[1:]}
		switch {
		case path == "":
			err = errors.New("it needs a kind and a file, like cdf=delay.pdf")
		case !slices.Contains([]string{timeKind, cdfKind, tradeoffKind, sweepKind}, f.kind):
			err = fmt.Errorf("there is no kind %q: choose time, cdf, tradeoff (goodput against delay) or sweep", f.kind)
		case !slices.Contains([]string{".svg", ".pdf", ".png", ".csv"}, f.format()):
			err = errors.New("the file's name must end in .svg, .pdf, .png or .csv")
		case slices.ContainsFunc(figures, func(other figureRequest) bool { return filepath.Clean(other.path) == filepath.Clean(path) }):
			err = errors.New("an earlier figure has that file: give each its own")
		}
		if err != nil {
			return nil, f.failure(err)
		}
		figures = append(figures, f)
	}
	return figures, nil
}

// outline is what is known of a row before it has run.
type outline struct {
	id         string
	swept      []Setting
	directions []string
}

func outlineOfCase(c *scenario.Case) outline {
	o := outline{id: c.ID()}
	for _, s := range c.Swept {
		o.swept = append(o.swept, Setting(s))
	}
	for _, d := range link.Directions {
		if c.Subjects()[d.String()] != nil {
			o.directions = append(o.directions, d.String())
		}
	}
	return o
}

// name is the ID less the swept values.
func (o outline) name() string {
	name := o.id
	for _, s := range slices.Backward(o.swept) {
		name = strings.TrimSuffix(name, " "+s.Key+"="+s.Value)
	}
	return name
}

func (o outline) sweeps(key string) bool {
	return slices.ContainsFunc(o.swept, func(s Setting) bool { return s.Key == key })
}

// isCalled takes a row's name, its scenario's or its case's, a swept KEY=VALUE, or rowN.
func (o outline) isCalled(word string, index int) bool {
	names := append(strings.Split(o.name(), "/"), o.name(), fmt.Sprint("row", index+1))
	for _, s := range o.swept {
		names = append(names, s.Key+"="+s.Value)
	}
	return slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, word) })
}

// choice is what a figure's words select.
type choice struct {
	rows      []int // at least one
	direction string
	quantity  scenario.Figure
	key       string // swept along the X axis
}

// quantity reads a word as what the Y axis shows.
func (f figureRequest) quantity(word string) (scenario.Figure, bool) {
	figure := scenario.Figure(strings.ToLower(word))
	figure = cmp.Or(map[scenario.Figure]scenario.Figure{"delay": scenario.DelayP95, "throughput": scenario.Throughput}[figure], figure)
	if f.kind == sweepKind {
		return figure, place(figure) < len(titles)
	}
	isRate := figure == scenario.Goodput || figure == scenario.Throughput
	return figure, f.kind == timeKind && (isRate || strings.EqualFold(word, "delay"))
}

func (f figureRequest) choose(rows []outline) (c choice, err error) {
	for i := range rows {
		c.rows = append(c.rows, i)
	}
	// keep leaves the rows as they are if it would leave none.
	keep := func(holds func(int) bool) bool {
		kept := slices.DeleteFunc(slices.Clone(c.rows), func(i int) bool { return !holds(i) })
		if len(kept) > 0 {
			c.rows = kept
		}
		return len(kept) > 0
	}
	for _, word := range f.words {
		word = strings.TrimSpace(word)
		quantity, isQuantity := f.quantity(word)
		switch direction := strings.ToLower(word); {
		case f.kind == sweepKind && c.key == "" && keep(func(i int) bool { return rows[i].sweeps(word) }):
			c.key = word
		case isQuantity:
			c.quantity = quantity
		case direction == "down" || direction == "up":
			if c.direction = direction; !keep(func(i int) bool { return slices.Contains(rows[i].directions, direction) }) {
				return c, fmt.Errorf("no row has a load %s", direction)
			}
		case !keep(func(i int) bool { return rows[i].isCalled(word, i) }):
			return c, f.unknownWord(word, rows, c.rows)
		}
	}
	if f.kind == sweepKind {
		if !keep(func(i int) bool { return len(rows[i].swept) > 0 }) {
			return c, errors.New("nothing is swept: run `headgate bench` with a sweep, like --sweep rtt=10ms,40ms")
		}
		c.key = cmp.Or(c.key, rows[c.rows[0]].swept[0].Key)
		keep(func(i int) bool { return rows[i].sweeps(c.key) })
		return c, nil
	}
	isLoaded := keep(func(i int) bool { return len(rows[i].directions) > 0 })
	if !isLoaded && (f.kind == tradeoffKind || c.quantity != "" && c.quantity != scenario.DelayP95) {
		return c, errors.New("no row has a transfer, so there is no goodput to draw")
	}
	return c, nil
}

func (f figureRequest) unknownWord(word string, rows []outline, left []int) error {
	var names []string
	for _, i := range left {
		names = append(names, fmt.Sprintf("row%d (%s)", i+1, rows[i].id))
	}
	others := map[string]string{timeKind: "delay, goodput, ", sweepKind: "a swept key, a figure like delay_p50 or goodput, "}[f.kind]
	return fmt.Errorf("%q chooses nothing: after a colon put %sdown, up, or a row's name, its KEY=VALUE or its number: %s", word, others, list(names, mostNamed))
}

// plot also says what it shows.
func (f figureRequest) plot(r *Report) (plot Plot, subject string, err error) {
	var outlines []outline
	for _, row := range r.Rows {
		outlines = append(outlines, row.outline())
	}
	c, err := f.choose(outlines)
	if err != nil {
		return plot, "", err
	}
	row, colors := r.Rows[c.rows[0]], r.colors()
	directions := row.Arms[0].directions()
	if c.direction != "" {
		directions = []string{c.direction}
	}
	switch {
	case f.kind == sweepKind:
		plot, err = r.sweepPlot(c)
		return plot, "the sweep of " + c.key, err
	case f.kind == cdfKind:
		plot = row.distributionPlot(colors)
	case f.kind == tradeoffKind:
		plot = row.tradeoffPlot(colors, directions)
	case c.quantity == "" || c.quantity == scenario.DelayP95:
		plot = row.delayPlot(colors)
	default:
		plot = row.goodputPlot(colors, directions[0])
	}
	if len(c.rows) > 1 {
		return plot, fmt.Sprintf("%s (the first of %d rows; choose another like %s:row%d)", row.ID, len(c.rows), f.kind, c.rows[1]+1), nil
	}
	return plot, row.ID, nil
}

func (r Row) outline() outline { return outline{r.ID, r.Swept, r.Arms[0].directions()} }

func (f figureRequest) write(r *Report) (subject string, err error) {
	plot, subject, err := f.plot(r)
	if err != nil {
		return "", err
	}
	plot.Series = slices.DeleteFunc(plot.Series, func(s Series) bool { return len(plot.showable(s.Points)) == 0 })
	var whole bytes.Buffer
	switch {
	case len(plot.Series) == 0:
		err = fmt.Errorf("%s has no such measurements", subject)
	case f.format() == ".csv":
		err = plot.writeCSV(&whole)
	default:
		err = plot.writeForPrint(&whole, f.format())
	}
	if err != nil {
		return "", err
	}
	return subject, os.WriteFile(f.path, whole.Bytes(), 0o666)
}
