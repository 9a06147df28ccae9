package cli

import (
	"encoding/json"
	"errors"
	"net"
	"time"

	"go.uber.org/zap"

	"headgate/internal/control"
	"headgate/internal/status"
)

// secondTimeout is how long a second may take on a busy machine.
const secondTimeout = 3 * time.Second

// answerTrial is the daemon's end of status.Trial. However the conversation ends, so does the trial.
func (d *daemon) answerTrial(conn *net.UnixConn, peer control.Peer) {
	answers, requests := json.NewEncoder(conn), json.NewDecoder(conn)
	refuse := func(err error) { _ = answers.Encode(status.TrialAnswer{Error: err.Error()}) } // the client reports a failure
	running := d.running()
	if running == nil {
		refuse(errors.New(stillWaiting))
		return
	}
	if err := running.BeginTrial(); err != nil {
		refuse(err)
		return
	}
	d.log.Info("comparing with passthrough", zap.Uint32("user", peer.UID))
	defer d.log.Info("the comparison has ended")
	defer running.EndTrial()
	for snapshot := d.snapshot(status.Query{NoFlows: true}); ; {
		var request status.TrialRequest
		_ = conn.SetDeadline(time.Now().Add(control.Timeout))
		if answers.Encode(status.TrialAnswer{Status: &snapshot}) != nil || requests.Decode(&request) != nil {
			return
		}
		if err := running.SetTrial(request.Passthrough); err != nil {
			refuse(err)
			return
		}
		select {
		case snapshot = <-d.seconds:
		case <-time.After(secondTimeout):
			refuse(errors.New("the daemon is stopping"))
			return
		}
	}
}
