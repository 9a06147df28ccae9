package report

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"headgate/bench/internal/scenario"
	"headgate/internal/input"
)

// Output is the flags that choose a result's formats, tagged for kong.
type Output struct {
	Report   string   `group:"Output" placeholder:"FILE.html" help:"Write a page with the verdict, plots and every figure. FILE.svg gives just the first row's plots."`
	Figures  []string `name:"figure" group:"Output" sep:"none" placeholder:"KIND=FILE" help:"Write one plot for a paper's column as .svg, .pdf or .png, or its series as .csv. KIND is time, cdf, tradeoff or sweep, with any choices after colons, like time:goodput:up or cdf:row2. Repeatable."`
	Baseline string   `group:"Output" placeholder:"ARM" help:"Compare each arm with this one, in place of passthrough."`
	JSON     bool     `name:"json" group:"Output" xor:"format" help:"Print every figure and series as JSON, which 'headgate report' reads."`
	CSV      bool     `name:"csv" group:"Output" xor:"format" help:"Print every figure as CSV, with a line for each arm of each row."`
	Markdown bool     `group:"Output" xor:"format" help:"Print a Markdown table."`
}

func (o Output) extension() string { return strings.ToLower(filepath.Ext(o.Report)) }

func (o Output) namesAPage() bool {
	return slices.Contains([]string{".html", ".htm", ".svg"}, o.extension())
}

// Check refuses now what Finish would fail to write after the run. It changes no file.
func (o Output) Check() error {
	figures, err := parseFigures(o.Figures)
	if err != nil {
		return err
	}
	for _, f := range figures {
		if filepath.Clean(f.path) == filepath.Clean(o.Report) {
			return fmt.Errorf("--figure and --report both write %s: give each a file of its own", f.path)
		}
		if err := checkWritable(f.path); err != nil {
			return fmt.Errorf("--figure: %w", err)
		}
	}
	return o.checkReport()
}

// CheckPlan refuses, before a run, the figures and the baseline that its result will not have.
func (o Output) CheckPlan(cases []scenario.Case, arms []string) error {
	if o.Baseline != "" && !slices.ContainsFunc(arms, func(name string) bool { return Arm{Name: name}.isCalled(o.Baseline) }) {
		return o.noSuchBaseline(arms)
	}
	var outlines []outline
	for _, c := range cases {
		outlines = append(outlines, outlineOfCase(&c))
	}
	figures, err := parseFigures(o.Figures)
	for _, f := range figures {
		if _, err := f.choose(outlines); err != nil {
			return f.failure(err)
		}
	}
	return err
}

func (o Output) noSuchBaseline(arms []string) error {
	return fmt.Errorf("--baseline: there is no arm %q: choose from %s", o.Baseline, list(arms, mostArms))
}

// Rebase compares a row's arms with the baseline, if one was chosen.
func (o Output) Rebase(row *Row) {
	if o.Baseline != "" {
		row.Baseline = o.Baseline
		row.sumUp()
	}
}

// RebaseAll is Rebase for each row. It fails if none has the baseline.
func (o Output) RebaseAll(r *Report) error {
	var names []string
	found := o.Baseline == "" || len(r.Rows) == 0
	for _, arm := range r.arms() {
		names, found = append(names, arm.identity()), found || arm.isCalled(o.Baseline)
	}
	if !found {
		return o.noSuchBaseline(names)
	}
	for i := range r.Rows {
		o.Rebase(&r.Rows[i])
	}
	return nil
}

// IsZero says that no flag asks for more than text.
func (o Output) IsZero() bool {
	return o.Report == "" && len(o.Figures) == 0 && !o.JSON && !o.CSV && !o.Markdown
}

func (o Output) checkReport() error {
	if o.Report == "" {
		return nil
	}
	info, err := os.Stat(o.Report)
	switch {
	case o.namesAPage():
	case errors.Is(err, fs.ErrNotExist) && o.extension() != "":
		return fmt.Errorf("--report writes HTML or SVG, not %s: give a name that ends in .html, or use --figure, --csv, --json or --markdown", o.extension())
	case err == nil && info.Mode().IsRegular() && (info.Size() > 0 || o.extension() != ""):
		return fmt.Errorf("--report would overwrite %s, which is not a page: give a name that ends in .html", o.Report)
	}
	if err := checkWritable(o.Report); err != nil {
		return fmt.Errorf("--report: %w", err)
	}
	return nil
}

func checkWritable(path string) error {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = tryCreating(path)
	case err != nil:
	case info.IsDir():
		return fmt.Errorf("%s is a directory: name a file in it", path)
	case info.Mode().IsRegular(): // opening a pipe would wait for its reader, and closing it would end it
		err = tryOpening(path, 0)
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot write %s (%w): name a file in a directory that exists and that you may write to", path, failure.Err)
	}
	return err
}

func tryOpening(path string, flags int) error {
	file, err := os.OpenFile(path, os.O_WRONLY|flags, 0o666)
	if err != nil {
		return err
	}
	return file.Close()
}

func tryCreating(path string) error {
	if err := tryOpening(path, os.O_CREATE); err != nil {
		return err
	}
	// If the path is a link, the new file is at its other end.
	created, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	return os.Remove(created)
}

// Text is where words for a person go: standard output, unless a format has taken it.
func (o Output) Text() io.Writer {
	if o.JSON || o.CSV || o.Markdown {
		return os.Stderr
	}
	return os.Stdout
}

// Finish prints the conclusions, and writes each format that was asked for, even if another fails.
func (o Output) Finish(r *Report) (err error) {
	unknownBaseline := o.RebaseAll(r)
	for _, sentence := range r.Conclusions() {
		fmt.Fprintln(o.Text(), input.Printable(sentence))
	}
	switch {
	case o.JSON:
		err = r.WriteJSON(os.Stdout)
	case len(r.Rows) == 0:
	case o.CSV:
		err = r.WriteCSV(os.Stdout)
	case o.Markdown:
		err = r.WriteMarkdown(os.Stdout)
	}
	if len(r.Rows) == 0 {
		return err
	}
	if o.Report != "" {
		err = errors.Join(err, o.writeReport(r))
	}
	figures, badFigure := parseFigures(o.Figures)
	for _, f := range figures {
		if subject, failure := f.write(r); failure != nil {
			err = errors.Join(err, f.failure(failure))
		} else {
			fmt.Fprintln(o.Text(), input.Printable(fmt.Sprintf("The figure of %s is in %s", subject, f.path)))
		}
	}
	return errors.Join(err, unknownBaseline, badFigure)
}

func (o Output) writeReport(r *Report) error {
	write := r.WriteHTML
	if o.extension() == ".svg" {
		write = r.WriteSVG
	}
	var whole bytes.Buffer
	err := write(&whole)
	if err == nil {
		err = os.WriteFile(o.Report, whole.Bytes(), 0o666)
	}
	if err != nil {
		return fmt.Errorf("--report: %w", err)
	}
	fmt.Fprintln(o.Text(), "The report is in", o.Report)
	return nil
}
