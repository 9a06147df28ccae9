package page

import (
	"headgate/internal/history"
	"headgate/internal/status"
)

// view is what the page may know of a Snapshot. It names each field that it takes,
// so that a private one which is added there does not appear here.
type view struct {
	Version  string        `json:"version"`
	Uptime   float64       `json:"uptime_seconds"`
	State    status.State  `json:"state"`
	Links    []linkView    `json:"links"`
	Warnings []warningView `json:"warnings"`
}

type linkView struct {
	Name          string             `json:"name"`
	Controller    string             `json:"controller"`
	Down          status.Direction   `json:"down"`
	Up            status.Direction   `json:"up"`
	GovernedShare *float64           `json:"governed_share"`
	Connections   status.Connections `json:"connections"`
	Passed        map[string]int64   `json:"passed"`
	Hosts         []status.Host      `json:"hosts"`
	Summary       status.Summary     `json:"summary"`
	Devices       []status.Device    `json:"devices"`
	Subscribers   *subscribersView   `json:"subscribers"`
}

type subscribersView struct {
	Listed   int `json:"listed"`
	Active   int `json:"active"`
	Busy     int `json:"busy"`
	Measured int `json:"measured"`
	// Slow counts the measured ones whose delay is over SlowDelay.
	Slow      int     `json:"slow"`
	SlowDelay float64 `json:"slow_delay_ms"`
}

func subscribersViewOf(s *status.Subscribers) *subscribersView {
	if s == nil {
		return nil
	}
	slow, bound := s.Slow()
	return &subscribersView{s.Listed, s.Active, s.Busy, s.Measured, slow, bound}
}

type historyView struct {
	// Now is in Unix seconds, as the points are, and Step in seconds.
	Now    float64         `json:"now"`
	Step   float64         `json:"step_seconds"`
	Points []history.Point `json:"points"`
	// Name is that of the subscriber or the node, if the points are not the link's.
	Name string `json:"name,omitempty"`
}

type matchesView struct {
	Found   int                 `json:"found"`
	List    []status.Subscriber `json:"list"`
	Network *status.Network     `json:"network"`
}

type warningView struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	Fix     string `json:"fix"`
}

func viewOf(s status.Snapshot) view {
	v := view{Version: s.Version, Uptime: s.Uptime, State: s.State, Links: []linkView{}, Warnings: []warningView{}}
	for _, l := range s.Links {
		v.Links = append(v.Links, linkView{
			l.Name, l.Controller, l.Down, l.Up, l.GovernedShare, l.Connections, l.Passed, l.Hosts,
			l.Summary, l.Devices, subscribersViewOf(l.Subscribers),
		})
	}
	for _, w := range s.Warnings {
		v.Warnings = append(v.Warnings, warningView{w.Code, w.Message, w.Fix})
	}
	return v
}
