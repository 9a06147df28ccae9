package cli

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"go.uber.org/zap"

	"headgate/internal/settings"
	"headgate/internal/status"
	"headgate/proxy"
)

// reload reads the settings and the lists of subscribers again. Either all comes into force, or none.
func (d *daemon) reload() {
	if !d.commandLine.readsFiles() {
		d.log.Info("there is nothing to reload, as the daemon has no --config")
		return
	}
	changed, err := d.applyFile()
	raised, other := status.ConfigInvalid, status.RestartNeeded
	if errors.Is(err, proxy.ErrFixed) {
		raised, other = other, raised
	}
	if err != nil {
		d.log.Warn("the reload failed, and the running settings stay in force", raised.Field(), d.clearing(other), zap.Error(err))
		return
	}
	d.log.Info("reloaded", zap.String("file", d.commandLine.Config), zap.Strings("changed", changed), d.clearing(raised), d.clearing(other))
}

func (c *runCommand) readsFiles() bool {
	specs, _ := parseLinks(c.Link) // load has checked them
	return c.Config != "" || c.SubscriberList != "" || slices.ContainsFunc(specs, func(spec linkSpec) bool {
		own, err := c.with(spec)
		return err == nil && own.SubscriberList != ""
	})
}

func (d *daemon) clearing(code status.Code) zap.Field {
	if d.output.Warnings.Has(code) {
		return code.Gone()
	}
	return zap.Skip()
}

func (d *daemon) applyFile() (changed []string, err error) {
	// A pipe would seem empty the second time, or block.
	if info, err := os.Stat(d.commandLine.Config); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s cannot be read twice: give --config a plain file", d.commandLine.Config)
	}
	next, config, err := d.commandLine.load()
	if err != nil {
		return nil, err
	}
	changed = settings.Changed(d.settings.flags(), next.flags())
	change, err := d.preparePage(next)
	if err != nil {
		return nil, next.file.Locate(err)
	}
	defer change.Abort()
	if err := d.checkFixed(next, changed); err != nil {
		return nil, next.file.Locate(err)
	}
	if d.proxy != nil {
		links, err := d.linksAfterReload(next, changed)
		if err != nil {
			return nil, next.file.Locate(err)
		}
		// This comes last of what can fail, as it cannot be undone.
		config.Links = named(config.Links, links)
		if err := d.proxy.Reconfigure(config); err != nil {
			return nil, next.file.Locate(err)
		}
	}
	change.Commit()
	warnOfLists(d.log, config.Links)
	d.output.Set(next.LogFormat == "json", next.Verbose)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.settings = next
	return changed, nil
}

// linksAfterReload does not depend on the running links being up.
func (d *daemon) linksAfterReload(next *runCommand, changed []string) ([]string, error) {
	running, given := d.proxy.Links(), next.linkNames()
	switch {
	case sameNames(given, running):
		return given, nil
	case len(given) == 0 && !slices.Contains(changed, "link") && !slices.Contains(changed, "subscribers"):
		return running, nil
	}
	return next.lookForLinks()
}

// checkFixed refuses a change to what the steering and the open connections are built on.
func (d *daemon) checkFixed(next *runCommand, changed []string) error {
	if marks, _ := next.marks(); marks != d.site.Wire.Marks() {
		return fmt.Errorf("--marks: %w", proxy.ErrFixed)
	}
	if slices.Contains(changed, "history") {
		return fmt.Errorf("--history: %w", proxy.ErrFixed)
	}
	if d.proxy != nil && slices.Contains(changed, "record") {
		return fmt.Errorf("--record: %w", proxy.ErrFixed)
	}
	return nil
}
