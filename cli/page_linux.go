package cli

import (
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"headgate/internal/control"
	"headgate/internal/keeper"
	"headgate/internal/page"
	"headgate/internal/sock"
)

func (c *runCommand) page() (page.Config, error) {
	return page.Flags{Address: c.HTTP, Password: c.HTTPPassword, PasswordFile: c.HTTPPasswordFile, Hosts: c.HTTPHost}.Parse()
}

// preparePage does all that can fail in serving the page as the settings ask.
func (d *daemon) preparePage(settings *runCommand) (*page.Change, error) {
	config, err := settings.page()
	if err != nil {
		return nil, err
	}
	return d.page.Prepare(config)
}

const pageRequest = "page"

// offerPage gives a successor the listener, with one byte. The
// keeper does not hold the listener, as a reload could then not free its port.
func (d *daemon) offerPage(conn *net.UnixConn, _ control.Peer) {
	listener := d.page.Listener()
	if listener == nil {
		return
	}
	copied, err := sock.Detach(listener)
	if err != nil {
		return // the successor says that the port is taken
	}
	defer sock.Close(copied)
	_, _, _ = conn.WriteMsgUnix([]byte{0}, unix.UnixRights(copied), nil) // likewise
}

// inheritPage has the page go on where a running daemon's is, with no request refused.
func (d *daemon) inheritPage(before keeper.State) {
	if d.settings.HTTP == "" || before != keeper.Running && before != keeper.Fallback {
		return
	}
	conn, _, err := control.Dial(pageRequest)
	if err != nil {
		return
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(control.Timeout))
	rights := make([]byte, unix.CmsgSpace(4))
	_, length, _, _, _ := conn.ReadMsgUnix(make([]byte, 1), rights) // it may have no page
	messages, _ := unix.ParseSocketControlMessage(rights[:length])
	if len(messages) == 0 {
		return
	}
	files, _ := unix.ParseUnixRights(&messages[0])
	file := os.NewFile(uintptr(files[0]), "page")
	defer file.Close()
	if listener, err := net.FileListener(file); err == nil {
		tcp, _ := listener.(*net.TCPListener)
		d.page.Inherit(tcp)
	}
}
