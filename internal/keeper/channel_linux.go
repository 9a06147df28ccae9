package keeper

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// The kinds of message.
const (
	// Anyone sends these two.
	put, drop = "put", "drop"
	// A daemon sends these to its keeper, which answers the first two in kind.
	arm, ping, standing, yielded, end = "arm", "ping", "standing", "yielded", "end"
	// A keeper sends these to its daemon.
	yield, replaced = "yield", "replaced"
	// The rest of a succession. A refusal is passed on to the daemon.
	greeting, take, all, dismiss, refusal = "greeting", "take", "all", "dismiss", "refusal"
)

const (
	// mostFiles is the kernel's limit for one message.
	mostFiles      = 253
	longestMessage = 128 << 10
	// recordOverhead bounds a record's JSON beside its name and its note.
	recordOverhead = 64
)

var errNoRoom = errors.New("the descriptors do not fit: raise the limit (ulimit -n, or LimitNOFILE)")

type message struct {
	Kind    string   `json:"kind"`
	Records []Record `json:"records,omitempty"`
	// Counts says how many of the message's descriptors each record has.
	Counts []int    `json:"counts,omitempty"`
	Names  []string `json:"names,omitempty"`
	Format int      `json:"format,omitempty"`
	Daemon Daemon   `json:"daemon,omitzero"`
	Reason string   `json:"reason,omitempty"`
}

// channel has one message in each packet of a unix socket. One goroutine may receive.
type channel struct {
	*net.UnixConn
	body, rights []byte
}

func newChannel(conn *net.UnixConn) *channel {
	return &channel{conn, make([]byte, longestMessage), make([]byte, unix.CmsgSpace(4*mostFiles))}
}

// channelOf owns fd.
func channelOf(fd int) (*channel, error) {
	file := os.NewFile(uintptr(fd), "keeper")
	defer file.Close()
	conn, err := net.FileConn(file)
	if socket, ok := conn.(*net.UnixConn); ok {
		return newChannel(socket), nil
	}
	return nil, errors.Join(errors.New("there is no socket to a daemon"), err)
}

func (c *channel) send(m message) error {
	var files []int
	for _, r := range m.Records {
		files, m.Counts = append(files, r.Files...), append(m.Counts, len(r.Files))
	}
	body, err := json.Marshal(m)
	if err != nil {
		return err
	}
	var rights []byte
	if len(files) > 0 {
		rights = unix.UnixRights(files...)
	}
	_, _, err = c.WriteMsgUnix(body, rights, nil)
	return err
}

// put fills as few messages as it can, and gives the reader some time for each.
func (c *channel) put(records []Record, timeout time.Duration) error {
	for len(records) > 0 {
		count, files, size := 0, 0, 0
		for _, r := range records {
			if files, size = files+len(r.Files), size+len(r.Name)+len(r.Note)+recordOverhead; count > 0 && (files > mostFiles || size > longestMessage/2) {
				break
			}
			count++
		}
		_ = c.SetWriteDeadline(time.Now().Add(timeout)) // a closed socket fails its write
		if err := c.send(message{Kind: put, Records: records[:count]}); err != nil {
			return err
		}
		records = records[count:]
	}
	return nil
}

func (c *channel) receive() (m message, err error) {
	n, rightsLength, flags, _, err := c.ReadMsgUnix(c.body, c.rights)
	if errors.Is(err, unix.ECONNRESET) {
		// The other has ended with messages unread. Its own last ones follow this error.
		n, rightsLength, flags, _, err = c.ReadMsgUnix(c.body, c.rights)
	}
	if err != nil {
		return m, err
	}
	var files []int
	if controls, _ := unix.ParseSocketControlMessage(c.rights[:rightsLength]); len(controls) > 0 {
		files, _ = unix.ParseUnixRights(&controls[0]) // the kernel wrote them
	}
	if flags&unix.MSG_CTRUNC != 0 {
		err = errNoRoom
	} else if err = json.Unmarshal(c.body[:n], &m); err == nil {
		err = m.share(files)
	}
	if err != nil {
		closeFiles(files)
	}
	return m, err
}

func (m *message) share(files []int) error {
	for i, count := range m.Counts {
		if i >= len(m.Records) || count < 0 || count > len(files) {
			return errors.New("a message names descriptors that it did not bring")
		}
		m.Records[i].Files, files = files[:count:count], files[count:]
	}
	if len(files) > 0 {
		return errors.New("a message brings descriptors that it does not name")
	}
	return nil
}

// collect takes records until a message of the given kind.
func (c *channel) collect(into Records, until string) (message, error) {
	for {
		switch m, err := c.receive(); {
		case err != nil:
			return m, err
		case m.Kind == until:
			return m, nil
		case m.Kind != put:
			return m, fmt.Errorf("the keeper sent %q in place of %q", m.Kind, until)
		default:
			into.put(m.Records)
		}
	}
}

// put owns the records' descriptors, and closes those that they replace.
func (all Records) put(records []Record) {
	for _, r := range records {
		closeFiles(all[r.Name].Files)
		all[r.Name] = r
	}
}

func closeFiles(files []int) {
	for _, fd := range files {
		_ = unix.Close(fd)
	}
}

// withFile lends a socket's descriptor.
func (c *channel) withFile(use func(fd int)) {
	if raw, err := c.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { use(int(fd)) }) // a closed socket has none
	}
}
