package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"go.uber.org/zap"

	"headgate/internal/control"
	"headgate/internal/status"
)

const largestQuery = 4 << 10

// listen opens the control socket, whose clients wait for serve. Traffic is governed without one too.
func (d *daemon) listen() {
	var err error
	if d.control, err = control.Listen(); err != nil {
		d.log.Warn("status and pause will not work", status.ControlSocket.Field(), zap.Error(err))
	}
}

func (d *daemon) serve() {
	if d.control == nil {
		return
	}
	d.control.Handle("status", control.Anyone, d.answerStatus)
	d.control.Handle("pause", control.Owners, d.answerPause(true))
	d.control.Handle("resume", control.Owners, d.answerPause(false))
	d.control.Handle("cut", control.Owners, d.answerCut)
	d.control.Handle(status.Trial, control.Owners, d.answerTrial)
	d.control.Handle(pageRequest, control.Owners, d.offerPage)
	d.control.Serve()
}

func (d *daemon) stopListening() {
	if d.control != nil {
		d.control.Close()
		d.control = nil
	}
}

func (d *daemon) answerStatus(conn *net.UnixConn, peer control.Peer) {
	var query status.Query
	_ = conn.SetReadDeadline(time.Now().Add(control.Timeout))
	if json.NewDecoder(io.LimitReader(conn, largestQuery)).Decode(&query) != nil {
		return
	}
	_ = json.NewEncoder(conn).Encode(d.describe(peer.IsOwner(), query)) // the client reports a failure
}

func (d *daemon) answerPause(paused bool) control.Handler {
	return func(conn *net.UnixConn, peer control.Peer) {
		_ = json.NewEncoder(conn).Encode(d.pause(paused, peer)) // the client reports a failure
	}
}

const stillWaiting = "the daemon is still waiting for its link, and governs nothing yet"

func (d *daemon) answerCut(conn *net.UnixConn, _ control.Peer) {
	result := outcome{Error: stillWaiting}
	if running := d.running(); running != nil {
		count, err := running.Cut()
		if result = (outcome{Message: fmt.Sprintf("drained: the grace period is over, and the %d split connections that were left have been reset", count)}); err != nil {
			result = outcome{Error: err.Error()}
		}
	}
	_ = json.NewEncoder(conn).Encode(result) // the client reports a failure
}

func (d *daemon) pause(paused bool, peer control.Peer) outcome {
	running := d.running()
	if running == nil {
		return outcome{Error: stillWaiting}
	}
	switch changed, err := running.Pause(paused); {
	case err != nil:
		return outcome{Error: err.Error()}
	case !changed && paused:
		return outcome{Message: "already paused"}
	case !changed:
		return outcome{Message: "not paused"}
	case paused:
		d.log.Info("paused", zap.Uint32("user", peer.UID))
		return outcome{Message: "paused: all traffic passes through until `headgate resume`"}
	}
	d.log.Info("resumed", zap.Uint32("user", peer.UID))
	return outcome{Message: "resumed: new connections are governed, and so are those from before the pause"}
}

// snapshot describes the daemon. It may be called at any time, from any goroutine.
func (d *daemon) snapshot(query status.Query) status.Snapshot { return d.describe(true, query) }

func (d *daemon) describe(private bool, query status.Query) status.Snapshot {
	d.mu.Lock()
	settings, running := d.settings, d.proxy
	d.mu.Unlock()
	now := time.Now()
	s := status.Snapshot{
		Schema: status.Schema, Version: buildVersion(), PID: os.Getpid(), Time: now, Uptime: now.Sub(d.started).Seconds(),
		Config: settings.Config, State: status.Waiting, Links: []status.Link{}, Warnings: d.output.Warnings.Active(now),
	}
	if running != nil {
		s.Links, s.State = running.Status(private, query)
		for i := range s.Links {
			d.follower.Load().Describe(&s.Links[i], query)
		}
		s.Paused = s.State == status.Paused
	}
	if !private {
		return s.Restrict()
	}
	return s
}
