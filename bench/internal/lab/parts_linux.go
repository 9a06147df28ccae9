package lab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// KeeperPID finds the daemon's second process, which is its only child.
func (d *Daemon) KeeperPID() (int, error) {
	parent := fmt.Sprintf("\nPPid:\t%d\n", d.PID())
	all, _ := filepath.Glob("/proc/[0-9]*/status") // the pattern is sound
	for _, path := range all {
		if status, _ := os.ReadFile(path); strings.Contains(string(status), parent) {
			return strconv.Atoi(filepath.Base(filepath.Dir(path)))
		}
	}
	return 0, errors.New("the daemon has no keeper")
}

// InWire runs f in the daemon's own namespace, where the sockets of split connections are.
// It holds that no longer, so that it ends with the daemon.
func (d *Daemon) InWire(f func() error) error {
	gateway, err := os.Readlink(fmt.Sprint("/proc/self/fd/", d.gateway.fd()))
	if err != nil {
		return err
	}
	held, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", d.PID())) // as above
	for _, path := range held {
		if target, _ := os.Readlink(path); strings.HasPrefix(target, "net:") && target != gateway {
			file, err := os.Open(path)
			if err != nil {
				return err
			}
			defer file.Close()
			return (&Namespace{file}).Do(f)
		}
	}
	return errors.New("the daemon holds no namespace of its own")
}
