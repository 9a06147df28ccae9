package wire

import (
	"errors"
	"fmt"
)

// remove detaches first, as the veths' name is the lock.
func remove(detach func() error) error {
	err := detach()
	devices, listErr := listDevices()
	_, deleteErr := deleteVeths(devices)
	if err = errors.Join(err, listErr, deleteErr); err != nil {
		return fmt.Errorf("cannot remove the packet path (%w): run `headgate cleanup` as root", err)
	}
	return nil
}

// Remove is Wire.Remove for a process that merely holds a wire's Files. It needs no CAP_SYS_ADMIN.
func Remove(files []int) error {
	return remove(func() error {
		if isInLab() {
			return removeLabTable()
		}
		programs, err := programsOf(files[1+len(mapNames):])
		if err == nil {
			_, err = detachAll(programs)
		}
		return err
	})
}

// Sweep removes what is left of a wire that no process holds, and says whether there was any.
func Sweep() (found bool, err error) {
	if len(LackingCapabilities()) > 0 {
		return false, ErrPrivileges
	}
	devices, err := listDevices()
	if err != nil {
		return false, err
	}
	attached, err := detachAll(nil)
	if isInLab() {
		err = errors.Join(err, removeLabTable())
	}
	found, deleteErr := deleteVeths(devices)
	return found || attached, errors.Join(err, deleteErr)
}

// Forget frees the lock of a wire that no process holds. The kernel would, a moment later.
func Forget(token []byte) error {
	devices, err := listDevices()
	if err == nil && string(devices[Port{}.gatewayName()].address) == string(token) {
		_, err = deleteVeths(devices)
	}
	if err != nil {
		return Missing("veth", err)
	}
	return nil
}
