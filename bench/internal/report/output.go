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

	"headgate/internal/input"
)

// Output is the flags that choose a result's formats, tagged for kong.
type Output struct {
	Report   string `group:"Output" placeholder:"FILE.html" help:"Write a page with the verdict, plots and every figure. FILE.svg gives just the first row's plots."`
	JSON     bool   `name:"json" group:"Output" xor:"format" help:"Print every figure and series as JSON, which 'headgate report' reads."`
	CSV      bool   `name:"csv" group:"Output" xor:"format" help:"Print every figure as CSV, with a line for each arm of each row."`
	Markdown bool   `group:"Output" xor:"format" help:"Print a Markdown table."`
}

func (o Output) extension() string { return strings.ToLower(filepath.Ext(o.Report)) }

func (o Output) namesAPage() bool {
	return slices.Contains([]string{".html", ".htm", ".svg"}, o.extension())
}

// Check refuses now what Finish would fail to write after the run. It changes no file.
func (o Output) Check() error {
	if o.Report == "" {
		return nil
	}
	info, err := os.Stat(o.Report)
	switch {
	case errors.Is(err, fs.ErrNotExist) && o.extension() != "" && !o.namesAPage():
		return fmt.Errorf("--report writes HTML or SVG, not %s: give a name that ends in .html, which a browser can print, or use --csv, --json or --markdown", o.extension())
	case errors.Is(err, fs.ErrNotExist):
		err = tryCreating(o.Report)
	case err != nil:
	case info.IsDir():
		return fmt.Errorf("--report: %s is a directory: name a file, like %s", o.Report, filepath.Join(o.Report, "report.html"))
	case !info.Mode().IsRegular(): // opening a pipe would wait for its reader, and closing it would end it
	case (info.Size() > 0 || o.extension() != "") && !o.namesAPage():
		return fmt.Errorf("--report would overwrite %s, which is not a page: give a name that ends in .html", o.Report)
	default:
		err = tryOpening(o.Report, 0)
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("--report: cannot write %s (%w): name a file in a directory that exists and that you may write to", o.Report, failure.Err)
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
	if o.Report != "" && len(r.Rows) > 0 {
		err = errors.Join(err, o.writeReport(r))
	}
	return err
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
