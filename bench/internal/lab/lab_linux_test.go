package lab

import (
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"headgate/bench/internal/measure"
)

func TestARefusedNamespaceNamesTheFix(t *testing.T) {
	for _, test := range []struct {
		err                error
		sysctl, value, fix string
	}{
		{unix.ENOSPC, "user.max_user_namespaces", "0", "sysctl -w user.max_user_namespaces=10000"},
		{unix.EPERM, "kernel.unprivileged_userns_clone", "0", "sysctl -w kernel.unprivileged_userns_clone=1"},
		{unix.EPERM, "kernel.apparmor_restrict_unprivileged_userns", "1", "sysctl -w kernel.apparmor_restrict_unprivileged_userns=0"},
		{unix.EPERM, "kernel.unprivileged_userns_clone", "1", "--privileged"},
		{unix.EINVAL, "", "", "CONFIG_USER_NS"},
	} {
		err := forbidden(test.err, func(name string) string { return map[string]string{test.sysctl: test.value}[name] })
		if !strings.Contains(err.Error(), test.fix) {
			t.Errorf("%s=%s: %q does not say %q", test.sysctl, test.value, err, test.fix)
		}
	}
}

func TestOnlyAnAbsenceBlamesAModule(t *testing.T) {
	for errno, blamed := range map[error]bool{unix.EOPNOTSUPP: true, unix.ENOENT: true, unix.ENOMEM: false} {
		if err := needs(errno, "veth"); strings.Contains(err.Error(), "modprobe -a veth") != blamed {
			t.Errorf("%v became %q", errno, err)
		}
	}
}

func TestASocketThatTheShimRefusesChangesThePath(t *testing.T) {
	d := &daemon{cmd: &exec.Cmd{}, ready: make(chan struct{}, 1), exited: make(chan struct{})}
	d.watch(strings.NewReader(`{"level":"info","upload_path":"shim"}
{"level":"info","msg":"ready"}
{"level":"warn","upload_path":"mixed","reason":"no memory","limit":"a cap"}
`))
	if got, want := d.path, (measure.UploadPath{Name: "mixed", Reason: "no memory", Limit: "a cap"}); got != want {
		t.Errorf("the path is %+v, want %+v", got, want)
	}
}
