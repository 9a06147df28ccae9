package report

import (
	"bytes"
	"compress/zlib"
	"image/png"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"headgate/bench/internal/measure"
)

// figureFile writes a figure like time:up=.csv, and returns the file.
func figureFile(t *testing.T, r *Report, request string) (string, error) {
	t.Helper()
	figures, err := parseFigures([]string{strings.Replace(request, "=.", "="+filepath.Join(t.TempDir(), "f."), 1)})
	if err == nil {
		_, err = figures[0].write(r)
	}
	if err != nil {
		return "", err
	}
	file, err := os.ReadFile(figures[0].path)
	return string(file), err
}

func mustFigure(t *testing.T, r *Report, request string) string {
	t.Helper()
	file, err := figureFile(t, r, request)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func sweptReport() *Report {
	r := reportOf()
	for i, rtt := range []string{"1s", "40ms"} {
		for j, buffer := range []string{"20packets", "500ms"} {
			delay := measure.Number(10*i + j + 1)
			row := rowOf("dsl rtt="+rtt+" buffer="+buffer, armOf(Passthrough, 100, 500), armOf("knee", 90, delay))
			row.Swept = []Setting{{"rtt", rtt}, {"buffer", buffer}}
			r.Rows = append(r.Rows, row)
		}
	}
	return r
}

func TestAFigureFitsAColumnAndNeedsNoColour(t *testing.T) {
	sample := read(t, samplePath)
	for kind, r := range map[string]*Report{"time": sample, "time:goodput": sample, "cdf": sample, "tradeoff": sample, "sweep": sweptReport()} {
		svg := mustFigure(t, r, kind+"=.SVG")
		wantAll(t, svg, `<svg width="240.94pt"`, ">passthrough")
		scale, _ := strconv.ParseFloat(regexp.MustCompile(`scale\((0\.\d+)`).FindStringSubmatch(svg)[1], 64)
		for _, match := range regexp.MustCompile(`font-size:([\d.]+)px`).FindAllStringSubmatch(svg, -1) {
			if size, _ := strconv.ParseFloat(match[1], 64); size*scale < 7 {
				t.Errorf("%s has text of %.1f pt", kind, size*scale)
			}
		}
		patterns := map[string]bool{}
		for _, match := range regexp.MustCompile(`stroke-width:1\.4([^"]*)`).FindAllStringSubmatch(svg, -1) {
			patterns[match[1]] = true
		}
		if kind != "tradeoff" && len(patterns) < len(r.Rows[0].Arms) {
			t.Errorf("%s has only the line styles %v", kind, patterns)
		}
	}
	wantAll(t, mustFigure(t, sample, "cdf=.pdf"), "%PDF-", "/MediaBox [0 0 240.94 ", "/FontFile2")
	if picture, err := png.DecodeConfig(bytes.NewReader([]byte(mustFigure(t, sample, "cdf=.png")))); err != nil || picture.Width != 2000 {
		t.Errorf("%v: the picture has %d pixels", err, picture.Width)
	}
}

func TestAPDFKeepsAccents(t *testing.T) {
	_, stream, _ := strings.Cut(mustFigure(t, reportOf(rowOf("a", armOf("Zürich", 90, 3))), "tradeoff=.pdf"), "stream\n")
	page, err := zlib.NewReader(strings.NewReader(stream))
	if err != nil {
		t.Fatal(err)
	}
	if text, err := io.ReadAll(page); !bytes.Contains(text, []byte("(Z\xfcrich)")) {
		t.Errorf("%v: the name is not in the font's encoding in %q", err, text)
	}
}

func TestAFiguresSeriesAreCSV(t *testing.T) {
	for request, want := range map[string]string{
		"sweep:buffer=500ms":             "series,rtt_ms,added_delay_p95_ms|passthrough,40,500|passthrough,1000,500|knee,40,12|knee,1000,2|",
		"sweep:buffer:rtt=1s:rate":       "series,buffer,goodput_down_mbps|passthrough,20packets,50|passthrough,500ms,50|knee,20packets,45|knee,500ms,45|",
		"sweep":                          `|"knee, buffer=20packets",40,11|"knee, buffer=20packets",1000,1|`,
		"tradeoff:rtt=40ms:buffer=500MS": "series,added_delay_p95_ms,goodput_down_mbps|passthrough,500,50|knee,12,45|",
		"tradeoff:row2:down":             "|knee,2,45|",
		"Tradeoff:dsl:buffer=20packets":  "|knee,1,45|",
	} {
		wantAll(t, strings.ReplaceAll(mustFigure(t, sweptReport(), request+"=.csv"), "\r\n", "|"), want)
	}
	wantAll(t, mustFigure(t, read(t, samplePath), "tradeoff=.csv"), "added_delay_p95_ms_low", "goodput_down_mbps_high")
	if file := mustFigure(t, withEveryName(t, "=A1\x1b"), "cdf=.csv"); !strings.Contains(file, "\n'=A1 ") {
		t.Errorf("a name is a formula in %.200q", file)
	}
}

func TestABadFigureIsExplained(t *testing.T) {
	for request, want := range map[string]string{
		"cdf": "needs a kind and a file", "bars=.svg": "choose time, cdf", "cdf=.jpg": "must end in .svg",
		"time:up=.svg": "no row has a load up", "cdf:row9=.svg": "row4 (dsl rtt=40ms buffer=500ms)", "cdf:goodput=.svg": "chooses nothing",
		"sweep:fetch_time=.svg": "choose from delay_p95", "cdf=.svg": "has no such measurements",
	} {
		if _, err := figureFile(t, sweptReport(), request); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", request, err, want)
		}
	}
	if _, err := figureFile(t, read(t, samplePath), "sweep=.svg"); err == nil || !strings.Contains(err.Error(), "nothing is swept") {
		t.Error(err)
	}
	for want, o := range map[string]Output{
		"cannot write": {Figures: []string{"cdf=" + filepath.Join(t.TempDir(), "missing", "a.pdf")}},
		"earlier":      {Figures: []string{"cdf=a.pdf", "time=./a.pdf"}},
		"both write":   {Figures: []string{"cdf=a.svg"}, Report: "a.svg"},
	} {
		if err := o.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestGoodputOverTimeHasTCPAndQUIC(t *testing.T) {
	arm := armOf("knee", 40, 3)
	arm.Runs[0].Figures["rate.all-down"] = 48
	arm.Runs[0].Series = measure.Series{Interval: 1, Goodput: map[string][]measure.Number{"down": {20}, "all-down": {48}}}
	wantAll(t, mustFigure(t, reportOf(rowOf("a", arm)), "time:goodput=.csv"), "knee,0.5,48\r\n")
}

func TestAnyArmCanBeTheBaseline(t *testing.T) {
	r := reportOf(rowOf("a", armOf(Passthrough, 100, 500, 500), armOf("bfa", 100, 60, 60), armOf("knee", 100, 3, 3)))
	if err := (Output{Baseline: "sweet"}).RebaseAll(r); err == nil || !strings.Contains(err.Error(), "choose from passthrough, bfa, knee") {
		t.Error(err)
	}
	if err := (Output{Baseline: "BFA"}).RebaseAll(r); err != nil {
		t.Fatal(err)
	}
	saved := read(t, save(t, "a.json", written(t, r.WriteJSON)))
	wantAll(t, saved.Conclusions()[0], "(knee), a busy link adds 3.0 ms of delay (p95) instead of 60.0 ms with headgate (bfa)")
}

func TestThePageExplainsItsFigures(t *testing.T) {
	wantAll(t, written(t, read(t, samplePath).WriteHTML), "<b>Power</b> is", "<b>In-stream delay</b> is", "<b>The start-up peak</b> is", " of delay (p95) instead of ")
}
