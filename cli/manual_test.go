package cli

import (
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
)

// printed runs a command line, and returns its output.
func printed(t *testing.T, args ...string) string {
	t.Helper()
	var out strings.Builder
	parsed, err := parse(newParser(&commands{}, kong.Writers(&out, &out)), args)
	if err == nil {
		err = runSelected(t.Context(), parsed)
	}
	if err != nil {
		t.Fatalf("%q: %v", args, err)
	}
	return out.String()
}

func completions(t *testing.T, line string) (words []string) {
	t.Helper()
	for candidate := range strings.Lines(printed(t, append([]string{"complete"}, strings.Split(line, " ")...)...)) {
		word, _, _ := strings.Cut(candidate, "\t")
		words = append(words, word)
	}
	return words
}

func TestCompletion(t *testing.T) {
	for line, want := range map[string]string{
		"headgate ru":                    "run",
		"headgate ma":                    "",
		"headgate run --hel":             "--help",
		"headgate run --help --max-d":    "--max-dials",
		"headgate run --quic ":           "pass tcp",
		"headgate run --quic=t":          "--quic=tcp",
		"headgate run --quic tcp --keep": "--keepalive",
		"headgate run --cc kn":           "knee",
		"headgate run -v --starved s":    "split",
		"headgate run --record ":         "",
		"headgate run --link run --keep": "--keepalive",
		"headgate run --nosuch ":         "",
		"headgate bench pa":              "papers",
		"headgate bench --shim o":        "on off",
		"headgate bench dsl pa":          "",
		"headgate bench dsl --sim":       "--simulate",
		"headgate bench exec -- curl --": "",
	} {
		if got := strings.Join(completions(t, line), " "); got != want {
			t.Errorf("%q is completed by %q, want %q", line, got, want)
		}
	}
}

func TestManPageAndCompletionKnowEveryCommandAndFlag(t *testing.T) {
	t.Setenv("SOURCE_DATE_EPOCH", "86400")
	page := printed(t, "man")
	if !strings.HasPrefix(page, ".TH HEADGATE 1 1970-01-02 ") {
		t.Errorf("the page begins %.40q", page)
	}
	for _, command := range newParser(&commands{}).Model.Leaves(true) {
		name := command.FullPath()
		_, section, found := strings.Cut(page, `.SS "`+name)
		if !found {
			t.Errorf("the man page lacks %q", name)
		}
		section, _, _ = strings.Cut(section, "\n.S")
		offered := completions(t, name+" --")
		for _, flag := range command.Flags {
			inPage := strings.Contains(section, `\fB`+strings.ReplaceAll("--"+flag.Name, "-", `\-`)+`\fR`)
			if isOffered := slices.Contains(offered, "--"+flag.Name); inPage == flag.Hidden || isOffered == flag.Hidden {
				t.Errorf("%s --%s: hidden %v, in the man page %v, completed %v", name, flag.Name, flag.Hidden, inPage, isOffered)
			}
		}
	}
}
