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
	for snapshot, next := d.snapshot(status.Query{NoFlows: true}), readRequest(requests); ; {
		_ = conn.SetDeadline(time.Now().Add(control.Timeout))
		if answers.Encode(status.TrialAnswer{Status: &snapshot}) != nil {
			return
		}
		request := <-next
		if request == nil {
			return
		}
		if err := running.SetTrial(request.Passthrough); err != nil {
			refuse(err)
			return
		}
		_ = conn.SetDeadline(time.Now().Add(control.Timeout))
		next = readRequest(requests)
		// A status that was already on its way shows the arm before.
		for chosenAt, late := time.Now(), time.After(secondTimeout); snapshot.Time.Before(chosenAt); {
			select {
			case snapshot = <-d.seconds:
			case <-next: // the client has gone, as it asks only after an answer
				return
			case <-late:
				refuse(errors.New("the daemon is stopping"))
				return
			}
		}
	}
}

// readRequest gives nil if there is no more.
func readRequest(from *json.Decoder) <-chan *status.TrialRequest {
	next := make(chan *status.TrialRequest, 1)
	go func() {
		defer close(next)
		if request := new(status.TrialRequest); from.Decode(request) == nil {
			next <- request
		}
	}()
	return next
}
