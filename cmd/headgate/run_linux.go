package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"go.uber.org/zap"

	"headgate/cc"
	"headgate/internal/iface"
	"headgate/internal/logging"
	"headgate/proxy"
)

// Run governs the link until a signal ends ctx.
func (c *runCommand) Run(ctx context.Context) error {
	config, err := c.config()
	if err != nil {
		return err
	}
	// Left alone, a lost reader of the log or a closed terminal would kill the
	// daemon with its rules in place. Under nohup the hangup stays ignored.
	signal.Ignore(syscall.SIGPIPE)
	if !signal.Ignored(syscall.SIGHUP) {
		var stop context.CancelFunc
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
		defer stop()
	}
	running, err := proxy.Start(config)
	if err != nil {
		return err
	}
	if c.Link == "" {
		config.Log.Info("using the interface of the default route", zap.String("link", config.Link))
	}
	config.Log.Info("ready", zap.String("link", config.Link), zap.String("cc", config.Algorithm.Name))
	<-ctx.Done()
	config.Log.Info("stopping")
	return running.Close()
}

func (c *runCommand) config() (config proxy.Config, err error) {
	config = proxy.Config{
		Link: c.Link, RefuseQUIC: c.QUIC == "tcp", Record: c.Record,
		Log: logging.New(os.Stderr, c.LogFormat == "json", c.Verbose),
	}
	if config.Algorithm, err = cc.Lookup(c.CC); err != nil {
		return config, err
	}
	if config.Up, err = c.limits(config.Algorithm, "--up", c.Up); err != nil {
		return config, err
	}
	if config.Down, err = c.limits(config.Algorithm, "--down", c.Down); err != nil {
		return config, err
	}
	if c.Link == "" {
		config.Link, err = iface.OfDefaultRoute()
	}
	return config, err
}
