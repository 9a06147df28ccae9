package cli

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"headgate/internal/units"
	"headgate/internal/wire"
	"headgate/proxy"
)

// load reads the file, if there is one, and checks every setting.
func (c *runCommand) load() (*runCommand, proxy.Config, error) {
	merged, err := c.withFile()
	if err != nil {
		return nil, proxy.Config{}, err
	}
	config, err := merged.config()
	if err == nil {
		_, err = merged.page()
	}
	return merged, config, merged.file.Locate(err)
}

// config checks the settings and changes nothing. Each error begins with the flag at fault.
func (c *runCommand) config() (config proxy.Config, err error) {
	config = proxy.Config{Record: c.Record, Observe: c.Observe, SplitWhenStarved: c.Starved == "split", Shim: proxy.ShimMode(c.Shim)}
	if config.Links, err = c.links(); err != nil {
		return config, err
	}
	if config.SubscriberIdle, err = c.subscriberIdle(); err != nil {
		return config, err
	}
	if config.Exclude, err = proxy.ParseSelector(c.Exclude); err != nil {
		return config, fmt.Errorf("--exclude: %w", err)
	}
	if config.Only, err = proxy.ParseSelector(c.Only); err != nil {
		return config, fmt.Errorf("--only: %w", err)
	}
	if config.Only.HasPorts() {
		return config, errors.New("--only takes hosts, not ports: give addresses or prefixes, such as 192.0.2.7")
	}
	if config.Weights, err = proxy.ParseWeights(c.Weight); err != nil {
		return config, fmt.Errorf("--weight: %w", err)
	}
	if config.Probe, err = proxy.ParseProbe(c.Probe); err != nil {
		return config, fmt.Errorf("--probe: %w", err)
	}
	if config.PassPorts, err = proxy.ParsePorts(c.PassPorts); err != nil {
		return config, fmt.Errorf("--pass-ports: %w", err)
	}
	if config.ReservedPorts, err = units.ParsePortRangeOrOff(c.ReservedPorts); err != nil {
		return config, fmt.Errorf("--reserved-ports: %w", err)
	}
	if config.Grace, err = units.ParseDuration(c.Grace); err != nil {
		return config, fmt.Errorf("--grace: %w", err)
	}
	if config.Keepalive, err = units.ParseDuration(c.Keepalive); err != nil {
		return config, fmt.Errorf("--keepalive: %w", err)
	}
	if config.Keepalive < time.Second || config.Keepalive > 9*time.Hour {
		return config, fmt.Errorf("--keepalive: the kernel cannot wait for %q: give a time from 1s to 9h", c.Keepalive)
	}
	if _, err = c.marks(); err != nil {
		return config, fmt.Errorf("--marks: %w", err)
	}
	config.Caps, err = c.caps()
	return config, err
}

func (c *runCommand) marks() (wire.Marks, error) {
	mask, err := strconv.ParseUint(c.Marks, 0, 32)
	if err != nil {
		return 0, fmt.Errorf("%q is no 32-bit mask: write it like %#x", c.Marks, uint32(wire.DefaultMarks))
	}
	return wire.Marks(mask), wire.Marks(mask).Check()
}

func (c *runCommand) caps() (caps proxy.Caps, err error) {
	if caps.Connections, err = parseCount("--max-connections", c.MaxConnections); err != nil {
		return caps, err
	}
	if caps.Dials, err = parseCount("--max-dials", c.MaxDials); err != nil || c.MaxBuffered == "" {
		return caps, err
	}
	// Memory is never counted in bits, so 32mb is not in doubt.
	if caps.Buffered, err = units.ParseSize(strings.ReplaceAll(c.MaxBuffered, "b", "B")); err != nil {
		return caps, fmt.Errorf("--max-buffered: %w", err)
	}
	if caps.Buffered <= 0 {
		return caps, fmt.Errorf("--max-buffered: nothing fits in %q: give a size such as 32MB", c.MaxBuffered)
	}
	return caps, nil
}

// parseCount gives zero for a flag that was left out.
func parseCount(flag, text string) (int64, error) {
	count, err := strconv.ParseInt(text, 10, 32)
	if text != "" && (err != nil || count < 1) {
		return 0, fmt.Errorf("%s: %q is no count: give a whole number above zero, such as 1000", flag, text)
	}
	return count, nil
}
