package subscriber

import (
	"fmt"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"headgate/internal/input"
)

const (
	// largestList leaves over 600 bytes for each of 100,000 subscribers.
	largestList = 64 << 20
	// longestName is in characters.
	longestName = 120
)

// readText returns a regular file as UTF-8 whose lines end in \n.
func readText(path string) (string, error) {
	info, err := os.Stat(path)
	if err != nil {
		return "", err
	}
	// Opening a FIFO would wait for a writer.
	if !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s: this is not a regular file: save the list as one, and give its path", path)
	}
	return input.Text(path, largestList)
}

// oneLine leaves single spaces between words, and nothing that steers a terminal.
func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)
	}), " ")
}

// shortened returns a copy, so that a name does not keep the whole file in memory.
func shortened(name string) string {
	if utf8.RuneCountInString(name) > longestName {
		return string([]rune(name)[:longestName-1]) + "…"
	}
	return strings.Clone(name)
}
