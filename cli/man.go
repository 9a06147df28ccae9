package cli

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"
)

// The man page comes from the flags themselves, so that it cannot drift from them.

// manCommand prints the man page, for the packages and `make install`.
type manCommand struct{}

func (*manCommand) Run(parsed *kong.Context) error {
	date := time.Now()
	if epoch, err := strconv.ParseInt(os.Getenv("SOURCE_DATE_EPOCH"), 10, 64); err == nil {
		date = time.Unix(epoch, 0)
	}
	_, err := fmt.Fprint(parsed.Stdout, manPage(parsed.Model, date))
	return err
}

// manClosing is what the model does not know.
const manClosing = `.SH FILES
.TP
.I /etc/headgate/headgate.toml
The service's settings.
Its keys are the names of the flags of
.BR "headgate run" .
.B systemctl reload headgate
applies a change, and breaks no connection.
.TP
.I /usr/share/doc/headgate
The whole manual, starting at README.md.
.SH SEE ALSO
.BR nft (8),
.BR ip\-rule (8),
.BR systemctl (1)
`

// manPage describes every command and flag, in roff.
func manPage(app *kong.Application, date time.Time) string {
	var page strings.Builder
	fmt.Fprintf(&page, ".TH %s 1 %s %s \"User Commands\"\n.nh\n.ad l\n", strings.ToUpper(app.Name), date.UTC().Format(time.DateOnly), app.Name)
	summary := strings.TrimSuffix(strings.ToLower(app.Help[:1])+app.Help[1:], ".")
	fmt.Fprintf(&page, ".SH NAME\n%s \\- %s\n", app.Name, roffEscape(summary))
	fmt.Fprintf(&page, ".SH SYNOPSIS\n.B %s\n.I command\n.RI [ flags ]\n", app.Name)
	page.WriteString(".SH DESCRIPTION\nheadgate splits each TCP connection that crosses the link to the modem, " +
		"and holds the link where it is full and its buffer is empty.\nEvery command takes these flags:\n")
	writeFlags(&page, app.Node)
	page.WriteString(".SH COMMANDS\n")
	writeCommands(&page, app.Node, app.Name)
	return page.String() + manClosing
}

func writeCommands(page *strings.Builder, parent *kong.Node, path string) {
	for _, command := range subcommands(parent) {
		name := path + " " + command.Name
		if len(command.Children) > 0 && len(command.Flags) == 0 {
			writeCommands(page, command, name)
			continue
		}
		usage := name
		for _, argument := range command.Positional {
			usage += " " + argument.Summary()
		}
		fmt.Fprintf(page, ".SS \"%s\"\n%s\n", roffEscape(usage), roffEscape(command.Help))
		if command.Detail != "" {
			fmt.Fprintf(page, ".PP\n%s\n", strings.ReplaceAll(roffEscape(strings.TrimSpace(command.Detail)), "\n\n", "\n.PP\n"))
		}
		for _, argument := range command.Positional {
			fmt.Fprintf(page, ".TP\n\\fI%s\\fR\n%s\n", roffEscape(argument.Name), roffEscape(argument.Help))
		}
		writeFlags(page, command)
		writeCommands(page, command, name)
	}
}

func writeFlags(page *strings.Builder, node *kong.Node) {
	for _, flag := range ownFlags(node) {
		page.WriteString(".TP\n")
		if flag.Short != 0 {
			fmt.Fprintf(page, `\fB\-%c\fR, `, flag.Short)
		}
		fmt.Fprintf(page, `\fB\-\-%s\fR`, roffEscape(flag.Name))
		if takesValue(flag) {
			fmt.Fprintf(page, ` \fI%s\fR`, roffEscape(placeholder(flag)))
		}
		help := flag.Help
		if flag.HasDefault && !strings.Contains(help, "default") {
			help += " The default is " + flag.Default + "."
		}
		fmt.Fprintf(page, "\n%s\n", roffEscape(help))
	}
}

func placeholder(flag *kong.Flag) string {
	switch {
	case flag.PlaceHolder != "":
		return flag.PlaceHolder
	case flag.Enum != "":
		return strings.Join(flag.EnumSlice(), "|")
	}
	return strings.ToUpper(flag.Name)
}

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "\n.", "\n\\&.")

// roffEscape keeps text from being read as a request, and its flags fit to be copied.
func roffEscape(text string) string { return roffEscapes.Replace("\n" + text)[1:] }

func subcommands(node *kong.Node) []*kong.Node {
	return slices.DeleteFunc(slices.Clone(node.Children), func(child *kong.Node) bool { return child.Hidden })
}

func ownFlags(node *kong.Node) []*kong.Flag {
	return slices.DeleteFunc(slices.Clone(node.Flags), func(flag *kong.Flag) bool { return flag.Hidden })
}

func takesValue(flag *kong.Flag) bool { return !flag.IsBool() && !flag.IsCounter() }
