package lab

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/measure"
	"headgate/bench/netns"
)

const emulatorVariable = "HEADGATE_LAB_EMULATOR"

// emulatorConfig is what an emulator is told.
type emulatorConfig struct {
	Link link.Config
	// Lines replace Link in a provider's lab, one for each subscriber. They count no connections.
	Lines   []link.Config
	Sectors []link.Sector

	CountFrom time.Duration
	Capture   Capture
}

// emulator carries real packets across a wire, as a link.Model dictates.
//
// It runs in a process of its own, out of reach of the loads' garbage
// collector and scheduler. The kernel stamps each packet as it arrives, so a
// late read changes nothing in the queue. Only a late delivery is an error,
// and measure.Health counts those.
type emulator struct {
	cmd      *exec.Cmd
	input    io.Closer
	requests *gob.Encoder
	replies  *gob.Decoder
	failures bytes.Buffer
	realTime bool
}

// startEmulator runs this program again in the wire's namespace, where it must call
// ServeEmulator. No packet crosses before begin.
func startEmulator(wire *netns.Namespace, config emulatorConfig) (*emulator, error) {
	e := &emulator{cmd: self("bench")}
	e.cmd.Env = append(os.Environ(), emulatorVariable+"=1", "GOMAXPROCS=1")
	e.cmd.Stderr = &e.failures
	input, err := e.cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := e.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := wire.Do(e.cmd.Start); err != nil {
		return nil, fmt.Errorf("starting the emulator: %w", err)
	}
	e.input, e.requests, e.replies = input, gob.NewEncoder(input), gob.NewDecoder(output)
	var ready bool
	if err := errors.Join(e.requests.Encode(config), e.replies.Decode(&ready)); err != nil {
		_, err = e.stop()
		return nil, err
	}
	e.realTime = raisePriority(e.cmd.Process)
	return e, nil
}

// begin opens the link, and says which moment is zero on its clock.
func (e *emulator) begin(zero time.Time) error { return e.requests.Encode(zero) }

// stop ends the emulator.
func (e *emulator) stop() (measure.Health, error) {
	e.input.Close()
	health := measure.Health{RealTime: e.realTime}
	if err := errors.Join(e.replies.Decode(&health), e.cmd.Wait()); err != nil {
		if e.failures.Len() > 0 {
			return health, fmt.Errorf("the emulator failed: %s", bytes.TrimSpace(e.failures.Bytes()))
		}
		return health, fmt.Errorf("the emulator failed: %w", err)
	}
	return health, nil
}

// ServeEmulator becomes the emulator and never returns, if startEmulator started this process.
func ServeEmulator() {
	if os.Getenv(emulatorVariable) == "" {
		return
	}
	if err := emulate(gob.NewDecoder(os.Stdin), gob.NewEncoder(os.Stdout)); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func emulate(requests *gob.Decoder, replies *gob.Encoder) error {
	var config emulatorConfig
	if err := requests.Decode(&config); err != nil {
		return err
	}
	w, err := newForwarder(config)
	if err != nil {
		return err
	}
	if err := replies.Encode(true); err != nil {
		return err
	}
	var zero time.Time
	if err := requests.Decode(&zero); err == nil {
		if err := w.carry(zero); err != nil {
			return err
		}
	}
	return replies.Encode(w.health)
}
