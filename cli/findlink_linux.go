package cli

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"headgate/internal/iface"
	"headgate/internal/status"
	"headgate/proxy"
)

const linkPoll = 250 * time.Millisecond

// linksAtStart keeps those of the daemon before while they are missing, as neither an
// upgrade nor its connections may depend on the line being up.
func (d *daemon) linksAtStart() ([]string, error) {
	links, err := d.settings.lookForLinks()
	earlier, given := proxy.OutlineOf(d.site.Setup).Links, d.settings.linkNames()
	switch {
	case err == nil || earlier == nil:
		return links, err
	case len(given) == 0:
		return earlier, nil
	case sameNames(given, earlier) || d.settings.mayWait():
		return given, nil
	}
	return nil, err
}

// startIfLinked ends the wait for the link, under the settings of any reload meanwhile.
func (d *daemon) startIfLinked() error {
	links, absence := d.settings.lookForLinks()
	if absence != nil {
		return nil //nolint:nilerr // the wait goes on
	}
	d.log.Info("found the link", status.LinkMissing.Gone(), linkField(links))
	prepared, config, err := d.prepareProxy(links)
	if err != nil {
		return err
	}
	d.setProxy(prepared)
	prepared.HandToKeeper(nil)
	if err := prepared.Run(nil); err != nil {
		return err
	}
	d.announce(config)
	return nil
}

// mayWait has a link that was named waited for while the gateway is offline, as at
// boot. Beside a working default route, a missing one is more likely misspelt.
func (c *runCommand) mayWait() bool {
	_, offline := iface.OfDefaultRoute()
	return c.Wait || len(c.linkNames()) > 0 && offline != nil
}

// linkNames are those that were given, as the kernel spells them.
func (c *runCommand) linkNames() (names []string) {
	specs, _ := parseLinks(c.Link) // load has checked them
	for _, spec := range specs {
		names = append(names, iface.Spelling(spec.name))
	}
	return names
}

// lookForLinks is content with one of several, if the others may be waited for.
func (c *runCommand) lookForLinks() ([]string, error) {
	names := c.linkNames()
	if len(names) == 0 {
		pools, _ := c.pools() // load has checked them
		return iface.OfRoutes(pools)
	}
	var missing []error
	for i, name := range names {
		if slices.Contains(names[:i], name) {
			return nil, fmt.Errorf("--link: %q is named twice: keep one", name)
		} else if _, err := iface.Index(name); err != nil {
			missing = append(missing, err)
		}
	}
	if len(missing) == len(names) || len(missing) > 0 && !c.mayWait() {
		return nil, fmt.Errorf("--link: %w", missing[0])
	}
	return names, nil
}

func linkField(names []string) zap.Field { return zap.String("link", strings.Join(names, ",")) }

func sameNames(a, b []string) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}
