// Package serve is the far end of `headgate ab`. docs/ab.md is its manual.
//
// It is meant to face the internet. To a peer without the token it sends nothing
// at all. It echoes a datagram only to the address that holds the session, once,
// and at the size at which it came. It caps its clients, their time and their bytes.
package serve

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"time"

	"headgate/bench/internal/protocol"
	"headgate/internal/status"
	"headgate/internal/units"
)

// Options is the command line of `headgate serve`, tagged for kong.
type Options struct {
	Listen string `default:":9809" placeholder:"ADDR" help:"The address and port to listen on, for TCP and UDP (default: ${default})."`

	protocol.Token `embed:""`

	MaxClients int    `default:"4" placeholder:"N" help:"The most clients at once (default: ${default})."`
	MaxTime    string `default:"30min" placeholder:"TIME" help:"The longest that a client may stay (default: ${default})."`
	MaxBytes   string `default:"100GB" placeholder:"SIZE" help:"The most to send and receive in a day, over all clients (default: ${default})."`
	EndpointCC string `name:"endpoint-cc" default:"cubic" placeholder:"NAME" help:"The congestion controller, where Linux lets this user choose (default: ${default})."`
	LogFormat  string `enum:"text,json" default:"text" help:"The format of the log: text or json."`
}

// caps bound what clients with the token can use.
type caps struct {
	clients int
	time    time.Duration // of a session
	bytes   int64         // in a day
}

func (o Options) caps() (c caps, err error) {
	if c.clients = o.MaxClients; c.clients < 1 {
		return c, fmt.Errorf("--max-clients: %d would serve nobody: give 1 or more", c.clients)
	}
	if c.time, err = units.ParseDuration(o.MaxTime); err != nil {
		return c, fmt.Errorf("--max-time: %w", err)
	}
	if c.time == 0 {
		return c, fmt.Errorf("--max-time: nothing fits in %q: give a time such as 30min", o.MaxTime)
	}
	if c.bytes, err = units.ParseSize(o.MaxBytes); err != nil {
		return c, fmt.Errorf("--max-bytes: %w", err)
	}
	if c.bytes == 0 {
		return c, fmt.Errorf("--max-bytes: nothing fits in %q: give a size such as 100GB", o.MaxBytes)
	}
	return c, nil
}

// Run serves until ctx ends.
func Run(ctx context.Context, o Options) error {
	limits, err := o.caps()
	if err != nil {
		return err
	}
	if _, err := strconv.Atoi(o.Listen); err == nil {
		o.Listen = ":" + o.Listen
	}
	address, err := protocol.WithPort(o.Listen)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	key, weak, err := o.Key()
	if err != nil {
		return err
	}
	log := status.NewLog(os.Stderr, o.LogFormat == "json", false).Logger
	defer func() { _ = log.Sync() }() // nobody is left to tell
	if weak {
		log.Warn("the token is short enough to guess: on the internet, use 16 random characters or more")
	}
	s, err := listen(ctx, address, o.EndpointCC, key, limits, log)
	if err != nil {
		return fmt.Errorf("%w: choose another address or port with --listen", err)
	}
	s.serve(ctx)
	return nil
}
