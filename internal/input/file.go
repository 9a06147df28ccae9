// Package input is where the files that users bring enter the program. It opens
// them within a limit, turns their bytes into text, parses TOML, and makes
// outside text fit for an error, a terminal or a page.
package input

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// writerTimeout is how long a named pipe may be without a writer.
const writerTimeout = time.Second

// Text reads a file as editors and spreadsheets save it: UTF-8, Windows-1252, or
// UTF-16 with a byte-order mark. Its lines then end in \n.
func Text(path string, limit int64) (string, error) {
	raw, err := Bytes(path, limit)
	if err != nil {
		return "", err
	}
	// Each line is judged alone, as a file that two programs have written to has both encodings.
	var decoded strings.Builder
	for line := range strings.Lines(lineEnds.Replace(string(raw))) {
		if !utf8.ValidString(line) {
			line, _ = charmap.Windows1252.NewDecoder().String(line) // it takes every byte
		}
		decoded.WriteString(line)
	}
	text := tidy.Replace(decoded.String())
	if before, _, found := strings.Cut(text, "\x00"); found {
		return "", fmt.Errorf("%s: line %d: it has a zero byte, so this is not plain text: unpack it, or save it as UTF-8", path, 1+strings.Count(before, "\n"))
	}
	return text, nil
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// tidy undoes what editors add: the no-break spaces of pasted text, and the
// byte-order marks of joined files.
var tidy = strings.NewReplacer("\u00a0", " ", "\u202f", " ", "\ufeff", "", "\u200b", "", "\x1a", "")

// Bytes reads a file in which every byte counts. It undoes only a byte-order mark, and
// the UTF-16 in which PowerShell saves a program's output.
func Bytes(path string, limit int64) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case info.IsDir():
		return nil, fmt.Errorf("%s is a directory: name a file", path)
	case !info.Mode().IsRegular():
		return readPipe(path, limit)
	case info.Size() > limit:
		return nil, tooLarge(path, limit)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	return readAll(file, info.Size(), limit)
}

func readAll(file *os.File, size, limit int64) ([]byte, error) {
	defer file.Close()
	buffer, source := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead)), &io.LimitedReader{R: file, N: limit + 1}
	_, err := buffer.ReadFrom(transform.NewReader(source, unicode.BOMOverride(transform.Nop)))
	if source.N == 0 {
		return nil, tooLarge(file.Name(), limit)
	}
	return buffer.Bytes(), err
}

// readPipe waits for a slow writer until a signal says to stop, but not for an absent one.
func readPipe(path string, limit int64) ([]byte, error) {
	signalled, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	type result struct {
		content []byte
		err     error
	}
	done := make(chan result, 2)
	absent := time.AfterFunc(writerTimeout, func() {
		done <- result{err: fmt.Errorf("%s is a pipe that nothing writes to: start its writer first, or name a plain file", path)}
	})
	go func() {
		file, err := os.Open(path)
		switch inTime := absent.Stop(); {
		case err != nil:
			done <- result{err: err}
		case inTime:
			content, err := readAll(file, 0, limit)
			done <- result{content, err}
		default:
			_ = file.Close()
		}
	}()
	select {
	case r := <-done:
		return r.content, r.err
	case <-signalled.Done():
		return nil, fmt.Errorf("%s: stopped while waiting for its end", path)
	}
}

func tooLarge(path string, limit int64) error {
	size := fmt.Sprintf("%d bytes", limit)
	if limit%(1<<20) == 0 {
		size = fmt.Sprintf("%d MiB", limit>>20)
	}
	return fmt.Errorf("%s is over the limit of %s: check that it is the right file, or shorten it", path, size)
}
