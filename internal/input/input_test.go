package input

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	_ "headgate/internal/testkit/seeded"
)

func save(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTheOnlyAccentMayBeAnywhere(t *testing.T) {
	encodings := []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	}
	// The decoder works in pieces of 4 kB.
	for _, before := range []int{0, 4093, 4094, 4095, 4096, 8191, 100_000} {
		for _, name := range []string{"Müller", "Søren’s Café €", "ÉÈ", "é"} {
			for _, e := range encodings {
				want := strings.Repeat("x", before) + name + "\n" + name
				saved, _ := e.NewEncoder().String(strings.ReplaceAll(want, "\n", "\r\n"))
				if got, err := Text(save(t, saved), 1<<20); err != nil || got != want {
					t.Fatalf("%q after %d bytes of %v: got %q, %v", name, before, e, got[min(before, len(got)):], err)
				}
			}
		}
	}
}

func TestJoinedAndDamagedFilesKeepTheirLetters(t *testing.T) {
	const want = "Müller\nMöller\nM\ufffdller 村\n"
	if got, err := Text(save(t, "\ufeffMüller\nM\xf6ller\r\ufeffM\ufffdller 村\n\x1a"), 100); err != nil || got != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestBytesAreKept(t *testing.T) {
	const token = "a\x00\xfc\r\n\u00a0"
	if got, err := Bytes(save(t, token), 100); err != nil || string(got) != token {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestTheLimitIsExact(t *testing.T) {
	path := save(t, "12345")
	if _, err := Text(path, 5); err != nil {
		t.Error(err)
	}
	if _, err := Text(path, 4); err == nil || !strings.Contains(err.Error(), "over the limit of 4 bytes") {
		t.Errorf("got %v", err)
	}
}

func TestBriefKeepsTheCauseAndTheFix(t *testing.T) {
	long := strings.Repeat("x", 300_000)
	for _, text := range []string{fmt.Sprintf("%q", long), fmt.Sprintf("%q", long[:300]+`"`), long, "\x1b[2J\u009b\u202e"} {
		err := Brief(fmt.Errorf("key: %s is wrong: %w", text, io.EOF))
		got := err.Error()
		if !errors.Is(err, io.EOF) || len(got) > longestLine+2 || !strings.HasPrefix(got, "key: ") || !strings.HasSuffix(got, " is wrong: EOF") ||
			strings.ContainsAny(got, "\x1b\u009b\u202e") || text[0] == '"' && len(got) > 2*longestQuote {
			t.Errorf("got %.1000q", got)
		}
	}
}

func TestOnlyWhatIsNearIsSuggested(t *testing.T) {
	known := []string{"link", "cc", "up", "down", "subscribers", "subscriber-list", "max-connections", "probe"}
	for wrong, want := range map[string]string{
		"lnik": "link", "download": "down", "max-conn": "max-connections", "subscriberlist": "subscriber-list", "subscriber": "subscribers",
		"priority": "", "ip": "up", "x": "", "": "", "name": "", "mtu": "", strings.Repeat("link", 100): "",
	} {
		if got := Nearest(wrong, known); got != want {
			t.Errorf("%q is taken for %q, want %q", wrong, got, want)
		}
	}
}

func outline(n *Node) string {
	var children []string
	for _, child := range n.Children {
		children = append(children, outline(child))
	}
	return fmt.Sprintf("%s@%d(%s%s)", n.Key, n.Line, n.Text, strings.Join(children, " "))
}

func TestEachNodeHasItsLine(t *testing.T) {
	document, err := ParseTOML("on = True\n[[a]]\nb.c = [1,\n{ d = 'x' }]\n[[a]]\n\n[a.e]\nf = 2")
	const want = "@0(on@1(true) a@2(@2(b@3(c@3(@3(1) @4(d@4(x))))) @5(e@7(f@8(2)))))"
	if err != nil || outline(&document.Node) != want {
		t.Errorf("got %s, %v", outline(&document.Node), err)
	}
}

func TestAnyTextIsParsedOrRefusedByLine(t *testing.T) {
	pieces := rapid.SampledFrom([]string{"[a]\n", "[[a]]\n", "[[a.b]]\n", "[a.b]\n", "a = []\n", "a.b = 1\n", "b = {}\n", "b = [", "]", "\n", "'", "\x1b"})
	rapid.Check(t, func(t *rapid.T) {
		text := strings.Join(rapid.SliceOf(pieces).Draw(t, "pieces"), "")
		if _, err := ParseTOML(text); err != nil && (!strings.HasPrefix(err.Error(), "line ") || strings.ContainsAny(err.Error(), "\x1b\n")) {
			t.Fatalf("%q fails with %q", text, err)
		}
	})
}
