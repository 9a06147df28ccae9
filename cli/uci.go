package cli

// uciCommand is for OpenWrt's init script.
type uciCommand struct {
	File string `arg:"" help:"Where to write the settings."`
}
