package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/alecthomas/kong"

	"headgate/internal/iface"
	"headgate/internal/settings"
)

// Run turns the UCI on its input into TOML, prints any warning, and fails if the daemon would.
func (c *uciCommand) Run() error {
	input, err := io.ReadAll(os.Stdin)
	if err != nil {
		return err
	}
	routes := settings.Routes{IsVPN: iface.IsVPN}
	routes.Default, _ = iface.OfDefaultRoute() // the daemon waits for one, and says so
	_, warnings, err := c.translate(string(input), routes)
	if err != nil {
		return fmt.Errorf("/etc/config/headgate: %w", err)
	}
	for _, warning := range warnings {
		fmt.Println(warning)
	}
	return nil
}

func (c *uciCommand) translate(input string, routes settings.Routes) (_ *runCommand, warnings []string, _ error) {
	text, warnings, err := settings.FromUCI(input, routes)
	if err != nil {
		return nil, nil, err
	}
	// It may hold a password.
	if err := os.WriteFile(c.File, []byte(text), 0o600); err != nil {
		return nil, nil, err
	}
	run := &runCommand{}
	if _, err = parse(kong.Must(run, helpVariables()), []string{"--config=" + c.File}); err == nil {
		run, _, err = run.load()
	}
	if err != nil {
		return nil, nil, inUCITerms(err, c.File)
	}
	return run, warnings, nil
}

var (
	tomlLine   = regexp.MustCompile(`^: (line \d+: )?`)
	suggestion = regexp.MustCompile(`unknown key .*`)
)

// inUCITerms drops the place in a file that the user has not written.
func inUCITerms(err error, file string) error {
	text := tomlLine.ReplaceAllString(strings.TrimPrefix(err.Error(), file), "")
	return errors.New(suggestion.ReplaceAllStringFunc(text, func(keys string) string { return strings.ReplaceAll(keys, "-", "_") }))
}
