package cli

type checkCommand struct {
	Config string   `placeholder:"FILE" help:"Check this file of settings, and the machine under them."`
	Link   []string `sep:"none" placeholder:"IFACE" help:"The interface that leads to the modem (default: the file's, or that of the default route). May be repeated."`
	JSON   bool     `name:"json" help:"Print JSON."`
}

// dryRunCommand is what check runs in a network namespace of its own.
type dryRunCommand struct{}
