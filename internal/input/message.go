package input

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/hbollon/go-edlib"
)

const (
	// MostFaults is how many faults of one file an error names.
	MostFaults = 10
	// longestQuote and longestLine are in characters.
	longestQuote, longestLine = 80, 500
)

// Printable keeps outside text on its line, and from steering a terminal or turning the line around.
func Printable(text string) string { return withoutControls(text, "") }

// PrintableLines is Printable for text that may have line breaks and tabs.
func PrintableLines(text string) string { return withoutControls(text, "\n\t") }

// PrintableJSON is a writer for a json.Encoder, which writes whole values. It escapes the controls
// that the encoder leaves, so that they read back but steer no terminal.
type PrintableJSON struct{ To io.Writer }

func (p PrintableJSON) Write(encoded []byte) (int, error) {
	isControl := func(r rune) bool { return r > '~' && unicode.In(r, unicode.Cc, unicode.Bidi_Control) }
	to, rest := bufio.NewWriter(p.To), encoded
	for i := bytes.IndexFunc(rest, isControl); i >= 0; i = bytes.IndexFunc(rest, isControl) {
		control, size := utf8.DecodeRune(rest[i:])
		_, _ = to.Write(rest[:i]) // Flush has any error
		fmt.Fprintf(to, `\u%04x`, control)
		rest = rest[i+size:]
	}
	_, _ = to.Write(rest)
	return len(encoded), to.Flush()
}

func withoutControls(text, allowed string) string {
	return strings.Map(func(r rune) rune {
		if (r < ' ' || r > '~') && unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Noncharacter_Code_Point) && !strings.ContainsRune(allowed, r) {
			return ' '
		}
		return r
	}, text)
}

// shorten takes the middle out of long text, as an error's end says what to do.
func shorten(text string, longest int) string {
	if len(text) <= longest {
		return text
	}
	letters := []rune(text)
	if len(letters) <= longest {
		return text
	}
	return string(letters[:longest/2]) + "…" + string(letters[len(letters)-longest/2+1:])
}

// Reworded gives an error a new text. It stays what it was to errors.Is.
func Reworded(err error, text string) error { return reworded{text, err} }

type reworded struct {
	text  string
	cause error
}

func (r reworded) Error() string { return r.text }
func (r reworded) Unwrap() error { return r.cause }

// Brief makes an error that may repeat outside text short and printable, so that parsers need not.
func Brief(err error) error {
	if err == nil {
		return nil
	}
	quoted := regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)
	lines := strings.SplitN(err.Error(), "\n", MostFaults+2)
	for i, line := range lines {
		line = quoted.ReplaceAllStringFunc(shorten(line, 1<<16), func(quote string) string { return shorten(quote, longestQuote) })
		lines[i] = Printable(shorten(line, longestLine))
	}
	return Reworded(err, strings.Join(lines, "\n"))
}

// Faults gathers what is wrong with the lines of one file.
type Faults []error

// Add takes nil too. It reports whether reading should stop.
func (f *Faults) Add(err error) (full bool) {
	if err != nil && len(*f) < MostFaults {
		*f = append(*f, Brief(err))
	} else if err != nil && len(*f) == MostFaults {
		*f = append(*f, fmt.Errorf("there are more than these %d: mend them, and try again", MostFaults))
	}
	return len(*f) > MostFaults
}

// Err has a line for each fault, and is nil if there is none.
func (f Faults) Err() error { return errors.Join(f...) }

// Slips counts the letters to add, drop or change, and the neighbours to swap, to make one word of another.
func Slips(a, b string) int { return edlib.OSADamerauLevenshteinDistance(a, b) }

// Nearest returns the known word that a wrong one is a misspelling, a beginning or a
// continuation of, or "" if none is.
func Nearest(wrong string, known []string) (nearest string) {
	const shortestStem, lettersPerSlip = 4, 4
	if len(wrong) > longestQuote {
		return ""
	}
	least := 0
	for _, word := range known {
		slips, shorter := Slips(wrong, word), min(len(wrong), len(word))
		sharesStem := shorter >= shortestStem && wrong[:shorter] == word[:shorter]
		isNear := sharesStem || slips < shorter && slips <= max(1, shorter/lettersPerSlip)
		if isNear && (nearest == "" || slips < least) {
			nearest, least = word, slips
		}
	}
	return nearest
}
