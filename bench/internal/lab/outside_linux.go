package lab

import (
	"context"
	"fmt"
	"os"
	"os/exec"
)

// gatewayVariable is for vm/router. Its shell command runs on the gateway once the lab is
// wired, and takes the interfaces lan and wan away to a gateway of its own.
const gatewayVariable = "HEADGATE_LAB_GATEWAY"

func (l *Lab) handOverGateway(ctx context.Context) error {
	command := os.Getenv(gatewayVariable)
	if command == "" {
		return nil
	}
	shell := exec.CommandContext(ctx, "sh", "-ec", command)
	shell.Stderr = os.Stderr
	if err := l.Gateway.Do(shell.Run); err != nil {
		return fmt.Errorf("%s: %w", gatewayVariable, err)
	}
	return nil
}
