package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"headgate/internal/history"
	"headgate/internal/status"
	"headgate/internal/units"
)

const watchPeriod = time.Second

// Run prints the daemon's status.
func (c *statusCommand) Run(ctx context.Context) error {
	query, err := status.ParseQuery(c.Find, c.Node, c.Sort, c.Top, status.MostSubscribers)
	if err != nil {
		return fmt.Errorf("--%w", err)
	}
	if c.Since != "" {
		if query.Since, err = units.ParseDuration(c.Since); err != nil {
			return fmt.Errorf("--since: %w", err)
		} else if query.Since <= 0 || query.Since > history.Longest {
			return errors.New("--since: the history covers 30 days: give a time up to 30d, such as 8h")
		}
	}
	text, err := c.fetch(query)
	if err != nil {
		return err
	}
	if !c.Watch {
		_, err := io.WriteString(os.Stdout, text)
		return err
	}
	ticker := time.NewTicker(watchPeriod)
	defer ticker.Stop()
	for {
		if err := c.show(text); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
		// The watch outlasts a restart of the daemon.
		if text, err = c.fetch(query); err != nil && c.JSON {
			fmt.Fprintln(os.Stderr, "headgate:", err)
		} else if err != nil {
			text = fmt.Sprintln(err)
		}
	}
}

func (c *statusCommand) fetch(query status.Query) (string, error) {
	question, _ := json.Marshal(query) // plain fields
	answer, err := ask("status", question)
	if err != nil {
		return "", err
	}
	return c.render(answer, query)
}

func (c *statusCommand) render(answer []byte, query status.Query) (string, error) {
	var snapshot status.Snapshot
	isUnderstood := json.Unmarshal(answer, &snapshot) == nil && snapshot.Schema == status.Schema
	if err := checkSearch(snapshot, query); isUnderstood && err != nil {
		return "", err
	}
	// JSON is passed on whole, with the fields that only a newer daemon knows.
	if c.JSON && c.Watch {
		return string(answer), nil
	} else if c.JSON {
		var indented bytes.Buffer
		err := json.Indent(&indented, answer, "", "  ")
		return indented.String(), err
	}
	if !isUnderstood {
		return "", errors.New("the daemon is of another version: reload the service, or use --json")
	}
	return snapshot.TextFor(query), nil
}

// checkSearch says why a snapshot cannot answer --find or --node.
func checkSearch(snapshot status.Snapshot, query status.Query) error {
	flag := "--find"
	if query.Node != "" {
		flag = "--node"
	}
	switch {
	case query.Find == "" && query.Node == "":
	case !snapshot.HasSubscribers():
		return fmt.Errorf("%s: no link has subscribers: the daemon runs without --subscribers, or their link is missing", flag)
	case snapshot.Restricted:
		return fmt.Errorf("%s: only root and the daemon's user see subscribers: try again with sudo", flag)
	case query.Node != "" && !slices.ContainsFunc(snapshot.Links, status.Link.HasReachedNode):
		return fmt.Errorf("--node: the daemon's --network has no site or sector %q: look for a part of its name with --find", query.Node)
	}
	return nil
}

// show draws over the last frame on a terminal, and elsewhere prints below it.
func (c *statusCommand) show(text string) error {
	width, height, notTerminal := term.GetSize(int(os.Stdout.Fd()))
	switch {
	case c.JSON:
	case notTerminal != nil:
		text += "\n"
	default:
		const home, clearLine, clearRest = "\x1b[H", "\x1b[K", "\x1b[J"
		text = home + strings.ReplaceAll(status.Fit(text, width, height), "\n", clearLine+"\n") + clearRest
	}
	_, err := io.WriteString(os.Stdout, text)
	return err
}
