package cli

// keepCommand is the process that a daemon starts beside itself.
type keepCommand struct {
	LogFormat string
}
