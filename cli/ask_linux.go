package cli

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"time"

	"headgate/internal/control"
)

const largestAnswer = 64 << 20

// ask returns all that the daemon says to a request, and to the question that may follow it.
func ask(request string, question []byte) ([]byte, error) {
	conn, _, err := control.Dial(request)
	if errors.Is(err, control.ErrNoDaemon) {
		return nil, fmt.Errorf("%w: start the service, or `headgate run`", err)
	} else if err != nil {
		return nil, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(control.Timeout))
	if len(question) > 0 {
		_, _ = conn.Write(question) // the answer will be missing
	}
	answer, err := io.ReadAll(io.LimitReader(conn, largestAnswer))
	if err != nil || !bytes.HasSuffix(answer, []byte("\n")) {
		return nil, errors.Join(errors.New("the daemon did not finish its answer: try again"), err)
	}
	return answer, nil
}
