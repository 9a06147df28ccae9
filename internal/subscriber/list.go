package subscriber

import (
	"fmt"
	"os"
	"strings"

	"headgate/internal/input"
)

const (
	// largestList leaves over 600 bytes for each of 100,000 subscribers.
	largestList = 64 << 20
	// mostLines is twice the rows of a spreadsheet, which may save them all.
	mostLines     = 2_000_000
	mostAddresses = 1_000_000
	// longestName is in characters.
	longestName = 120
)

// List is what a file of subscribers says.
type List struct {
	// Entries are in the order of the file.
	Entries []Entry
	// Warnings name rows that may not do what their writer meant.
	Warnings []string
}

// readRegularFile refuses a pipe, which a reload would find empty.
func readRegularFile(path string, limit int64) (string, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s: this is not a regular file: save it as one, and give its path", path)
	}
	return input.Text(path, limit)
}

// ReadList reads all of a list or none of it. docs/subscriber-list.md describes the format.
// With a nil network it ignores parents and minimums.
func ReadList(path string, network *Network) (List, error) {
	text, err := readRegularFile(path, largestList)
	if err != nil {
		return List{}, err
	}
	list, err := parseList(text, network)
	if err != nil {
		return List{}, input.Brief(fmt.Errorf("%s: %w", path, err))
	}
	for i, warning := range list.Warnings {
		list.Warnings[i] = path + ": " + warning
	}
	return list, nil
}

func parseList(text string, network *Network) (List, error) {
	if strings.Count(text, "\n") > mostLines {
		return List{}, fmt.Errorf("it is over the limit of %d lines: check that it is the right file", mostLines)
	}
	header, err := findHeader(text)
	if err != nil {
		return List{}, err
	}
	placement, err := findPlacement(header, network)
	if err != nil {
		return List{}, err
	}
	table := survey(header, placement)
	roster := newRoster(table)
	var faults input.Faults
	for r, err := range table.rows {
		var l listing
		if err == nil {
			l, err = table.read(r)
		}
		if err == nil {
			err = roster.add(l)
		}
		if faults.Add(err) {
			break
		}
		if len(roster.claims) > mostAddresses {
			return List{}, fmt.Errorf("it is over the limit of %d addresses and prefixes: leave out those who need no name or ceiling", mostAddresses)
		}
	}
	if len(faults) > 0 {
		return List{}, faults.Err()
	}
	return roster.list(), nil
}
