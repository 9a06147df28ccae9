package settings

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"headgate/internal/input"
	_ "headgate/internal/testkit/seeded"
)

type sample struct {
	Config       string `file:"no"`
	Link         string `placeholder:"IFACE"`
	CC           string `name:"cc"`
	Shim         string `enum:"auto,on,off" default:"auto"`
	Down         string
	MaxDials     string
	Marks        string
	Exclude      []string
	HTTPPassword string `name:"http-password"`
	Verbose      bool
}

func (s *sample) flags() []*kong.Flag { return kong.Must(s, kong.NoDefaultHelp()).Model.Flags }

func save(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "f.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestValuesAreReadAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]sample{
		"":                                     {},
		"MAX_DIALS = 1_000":                    {MaxDials: "1000"},
		"--link = ' eth0 '":                    {Link: "eth0"},
		"link = ['-Eth0']":                     {Link: "-Eth0"},
		"marks = 0X6000_0000":                  {Marks: "0x60000000"},
		"shim = FALSE":                         {Shim: "off"},
		"shim = ''":                            {},
		"verbose = 'Yes'":                      {Verbose: true},
		"exclude = 22":                         {Exclude: []string{"22"}},
		"exclude = '22, 80 ::1'":               {Exclude: []string{"22", "80", "::1"}},
		"exclude = [\n22, # ssh\n'80,443',\n]": {Exclude: []string{"22", "80", "443"}},
		"http-password = ' Se,cret '":          {HTTPPassword: " Se,cret "},
	} {
		var got sample
		if _, err := apply(text, got.flags(), nil); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v (error: %v), want %+v", text, got, err, want)
		}
	}
}

func TestRefusalsNameTheLineAndTheFix(t *testing.T) {
	for text, want := range map[string]string{
		"lnik = 'a'":                   `unknown key "lnik": did you mean "link"?`,
		"interface = 'a'":              `did you mean "link"?`,
		"download = 'a'":               `did you mean "down"?`,
		"max.dials = 1":                `did you mean "max-dials"?`,
		"priority = 'a'":               "delete it, or see",
		"colour = 'a'":                 "delete it, or see",
		"ccc = 'a'":                    `did you mean "cc"?`,
		"config = 'a'":                 "command line",
		"Verbose = false":              "already set on line 1",
		"[headgate]":                   "no sections",
		"link = {name = 'a'}":          "cannot be a table",
		"link = ['a', 'b']":            "one value",
		"link = true":                  `link = "IFACE"`,
		"link = eth0":                  "needs quotes",
		"down = 50Mbit":                "needs quotes",
		"link =":                       "no value",
		"link =\n\n":                   "no value",
		"link: eth0":                   `key = "value"`,
		"link = “eth0”":                "curly quotes",
		"link = 'eth0":                 `link = "value"`,
		"exclude = [22, 192.0.2.7, x]": `["one", "two"]`,
		`link = "C:\x"`:                "single quotes",
		"; note":                       "begins with #",
		"shim = 'maybe'":               "auto, on, off",
		"http-password = hunter2":      "needs quotes",
	} {
		_, err := apply("verbose = true\n"+text, new(sample).flags(), nil)
		if err == nil || !strings.HasPrefix(err.Error(), "line 2: ") || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q fails with %v, want line 2 and %s", text, err, want)
		}
	}
}

func TestAFlagWinsAndItsErrorsAreNotTheFiles(t *testing.T) {
	got := sample{Link: "flag", Exclude: []string{"flag"}}
	path := save(t, "link = 'file'\nexclude = 'file'\ndown = 'file'")
	file, err := Load(path, got.flags(), []string{"link", "exclude"})
	if want := (sample{Link: "flag", Exclude: []string{"flag"}, Down: "file"}); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v (error: %v), want %+v", got, err, want)
	}
	for before, after := range map[string]string{"--down: bad": path + ": line 3: down: bad", "--link: try --down": "--link: try --down"} {
		if located := file.Locate(errors.New(before)); located.Error() != after {
			t.Errorf("%q becomes %q, want %q", before, located, after)
		}
	}
}

func TestFileThatCannotBeReadIsNamed(t *testing.T) {
	for _, path := range []string{t.TempDir(), filepath.Join(t.TempDir(), "none"), save(t, "link = 'a'\x00")} {
		if _, err := Load(path, new(sample).flags(), nil); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%s fails with %v", path, err)
		}
	}
}

func TestNoEditorOrLetterCaseChangesTheResult(t *testing.T) {
	path := save(t, "")
	rapid.Check(t, func(t *rapid.T) {
		pick := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "choice") }
		anyCase := func(text string) string { return pick(text, strings.ToUpper(text), strings.ToUpper(text[:1])+text[1:]) }
		quoted := func(text string) string { return pick(`"`+text+`"`, "'"+text+"'") }
		want := sample{
			Link: rapid.StringMatching(`[a-zA-Zé#=][a-zA-Z0-9.#=-]{0,8}`).Draw(t, "link"), Shim: pick("auto", "on", "off"),
			MaxDials: strconv.Itoa(rapid.IntRange(1, 1e6).Draw(t, "dials")), Verbose: rapid.Bool().Draw(t, "verbose"),
			Exclude: rapid.SliceOfN(rapid.StringMatching(`[0-9a-f:./]{1,9}`), 1, 4).Draw(t, "exclude"),
		}
		verbose := anyCase(strconv.FormatBool(want.Verbose))
		var text string
		for _, pair := range rapid.Permutation([][2]string{
			{"link", quoted(want.Link)}, {"shim", quoted(anyCase(want.Shim))}, {"verbose", pick(verbose, quoted(verbose))},
			{pick("max-dials", "max_dials"), pick(want.MaxDials, quoted(want.MaxDials))},
			{"exclude", pick(quoted(strings.Join(want.Exclude, ", ")), "['"+strings.Join(want.Exclude, "',\n'")+"']")},
		}).Draw(t, "order") {
			text += pick("", "\n", "# link = 'no'\n", "\t") + anyCase(pair[0]) + pick("=", " = ", "\u00a0=\t") + pair[1] + pick("", " ", " # why") + "\n"
		}
		saved, _ := rapid.SampledFrom([]encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		}).Draw(t, "encoding").NewEncoder().String(strings.ReplaceAll(text, "\n", pick("\n", "\r\n", "\r")))
		var got sample
		err := os.WriteFile(path, []byte(saved), 0o600)
		if err == nil {
			_, err = Load(path, got.flags(), nil)
		}
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("%q gives %+v (error: %v), want %+v", text, got, err, want)
		}
	})
}

func TestAnyTextIsReadOrRefusedWithOneOfItsLines(t *testing.T) {
	pieces := rapid.SampledFrom([]string{
		"link", "exclude", "verbose", "shim", " = ", "=", "\n", "\n", "'", `"`, `"""`, "'''", "[", "]", "{", "}", ",", ".", "#", `\`, `\u`,
		"1", "0X", "-", "_", "True", "é", " ", "\x1b", "1979-05-27T", "link = ", "exclude = [", "'a'",
	})
	flags := new(sample).flags()
	rapid.Check(t, func(t *rapid.T) {
		for _, parts := range rapid.SliceOfN(rapid.SliceOfN(pieces, 1, 10), 30, 30).Draw(t, "texts") {
			text, line := strings.Join(parts, ""), 0
			if _, err := apply(text, flags, nil); err != nil {
				_, _ = fmt.Sscanf(err.Error(), "line %d: ", &line)
				if line < 1 || line > 1+strings.Count(text, "\n") || strings.Contains(err.Error(), "\x1b") {
					t.Fatalf("%q fails with %q", text, err)
				}
			}
		}
	})
}

func TestOneSlipFindsItsKey(t *testing.T) {
	keys := Keys(new(sample).flags())
	for _, key := range slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return len(key) < 4 }) {
		for i := range len(key) - 1 {
			for _, slip := range []string{key[:i] + key[i+1:], key[:i] + "z" + key[i:], key[:i] + key[i+1:i+2] + key[i:i+1] + key[i+2:]} {
				if got := input.Nearest(slip, keys); got != key {
					t.Errorf("%s is taken for %s, want %s", slip, got, key)
				}
			}
		}
	}
}
