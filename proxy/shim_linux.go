package proxy

import (
	"slices"
	"time"

	"go.uber.org/zap"

	"headgate/internal/shim"
	"headgate/internal/status"
)

// ShimMode says when uploads run on the shim, a congestion control in BPF that
// applies the controller's window. Otherwise they take the portable path, where
// the kernel's own controller runs beneath. A shim that cannot be loaded costs
// only a warning.
type ShimMode string

// The modes. The empty one is ShimAuto.
const (
	// ShimAuto uses the shim for per-flow algorithms.
	ShimAuto ShimMode = "auto"
	// ShimOn uses it for controllers of the whole link too.
	ShimOn  ShimMode = "on"
	ShimOff ShimMode = "off"
)

const portableLimit = "the window can be held below that of the kernel's own controller but not raised above it, and losses are inferred from repeats"

func (c *Config) wantsShim(l *Link) bool {
	return l.Algorithm.New != nil && (c.Shim == ShimOn || l.Algorithm.NewSender != nil && c.Shim != ShimOff)
}

// uploadPath needs the lock.
func (l *link) uploadPath() string {
	switch {
	case l.config.Algorithm.New == nil:
		return "kernel"
	case l.onShim.Load():
		return "shim"
	}
	return "portable"
}

// chooseShim returns nil for the portable path. It logs which path uploads take,
// in fields that the lab reads. Each link has its own shim, which stays loaded once it is.
func (p *Proxy) chooseShim(l *link, config *Config, wanted *Link) *shim.Shim {
	const portable = "uploads take the portable path"
	log, path, limit := p.config.Log, zap.String("upload_path", "portable"), zap.String("limit", portableLimit)
	var err error
	if config.wantsShim(wanted) && l.shim == nil {
		if l.shim, err = shim.Load(); err == nil {
			l.shim.OnRefusal = warnOfRefusals(log)
		}
	}
	lacked := p.lacksShim()
	if l.lacksShim = err != nil; lacked && !p.lacksShim() {
		log.Info("the shim is no longer missed", status.ShimUnavailable.Gone())
	}
	l.onShim.Store(config.wantsShim(wanted) && err == nil)
	switch {
	case err != nil:
		log.Warn(portable, status.ShimUnavailable.Field(), path, zap.String("reason", err.Error()), limit)
	case config.wantsShim(wanted):
		log.Info("uploads run on the shim", zap.String("upload_path", "shim"), zap.String("name", l.shim.Name()))
		return l.shim
	case wanted.Algorithm.NewSender != nil:
		log.Info(portable, path, zap.String("reason", "the shim is turned off"), limit)
	}
	return nil
}

func (p *Proxy) lacksShim() bool {
	return slices.ContainsFunc(p.links, func(l *link) bool { return l.lacksShim })
}

func (p *Proxy) closeShims() {
	for _, l := range p.links {
		l.shim.Close()
	}
}

// warnOfRefusals returns a function for one goroutine at a time.
func warnOfRefusals(log *zap.Logger) func(error) {
	var warnedAt time.Time
	return func(err error) {
		if now := time.Now(); now.Sub(warnedAt) >= warningPeriod {
			warnedAt = now
			log.Warn("some uploads take the portable path", status.ShimRefused.Field(),
				zap.String("upload_path", "mixed"), zap.String("reason", err.Error()), zap.String("limit", portableLimit))
		}
	}
}
