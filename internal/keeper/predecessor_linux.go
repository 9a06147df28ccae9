package keeper

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

var (
	// ErrNoKeeper says that nobody answers to a token.
	ErrNoKeeper = errors.New("no keeper is running")
	// ErrGone says that the keeper has ended, or has been replaced, in the middle of a conversation.
	ErrGone = errors.New("the running daemon's keeper has gone")
)

func addressOf(token net.HardwareAddr) *net.UnixAddr {
	return &net.UnixAddr{Net: "unixpacket", Name: "@headgate-keeper/" + hex.EncodeToString(token)}
}

// Listen opens the socket at which successors find a daemon's keepers. Its random token is
// fit to be a MAC address, and its record is to be Put.
func Listen() (token net.HardwareAddr, _ Record, _ error) {
	const locallyAssigned = 0x02
	token = make([]byte, 6)
	_, _ = rand.Read(token) // it never fails
	token[0] = locallyAssigned
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err == nil {
		err = errors.Join(unix.Bind(fd, &unix.SockaddrUnix{Name: addressOf(token).Name}), unix.Listen(fd, unix.SOMAXCONN))
	}
	if err != nil {
		return nil, Record{}, fmt.Errorf("cannot open the keeper's socket (%w): let the service open unix sockets", err)
	}
	return token, Record{Name: socketRecord, Files: []int{fd}}, nil
}

// Predecessor is another daemon's keeper.
type Predecessor struct {
	Daemon Daemon
	// Setup has the records whose names begin so. Their descriptors are the caller's.
	Setup Records

	channel *channel
}

// Connect opens a conversation, which Leave, Take or End must follow.
func Connect(ctx context.Context, token net.HardwareAddr) (*Predecessor, error) {
	conn, err := net.DialUnix("unixpacket", nil, addressOf(token))
	if errors.Is(err, unix.ECONNREFUSED) {
		return nil, ErrNoKeeper
	} else if err != nil {
		return nil, fmt.Errorf("cannot reach the running daemon's keeper: %w", err)
	}
	p := &Predecessor{Setup: Records{}, channel: newChannel(conn)}
	m, err := p.collect(ctx, p.Setup, greeting)
	switch p.Daemon = m.Daemon; {
	case m.Kind == refusal:
		err = errors.New("another user's headgate is running here: try again with sudo")
	case err == nil && m.Format != Format:
		err = fmt.Errorf("the running release keeps connections in format %d, and this one reads %d: stop it, wait five seconds, and start again", m.Format, Format)
	}
	if err != nil {
		p.Leave(nil)
		return nil, err
	}
	return p, nil
}

func (p *Predecessor) collect(ctx context.Context, into Records, until string) (message, error) {
	// Another successor may be ahead of us.
	_ = p.channel.SetReadDeadline(time.Now().Add(2 * startTimeout))
	defer context.AfterFunc(ctx, func() { _ = p.channel.SetReadDeadline(time.Unix(1, 0)) })()
	m, err := p.channel.collect(into, until)
	if errors.Is(err, io.EOF) {
		return m, ErrGone
	} else if err != nil {
		return m, fmt.Errorf("cannot hear from the running daemon's keeper: %w", err)
	}
	return m, nil
}

// Socket is the record of Listen, which the successor puts in its turn.
func (p *Predecessor) Socket() Record { return p.Setup[socketRecord] }

// Leave ends the conversation. The running daemon is told why a takeover has failed, unless that is nil.
func (p *Predecessor) Leave(why error) {
	m := message{Kind: refusal}
	if why != nil {
		m.Reason = fmt.Sprintf("%.1000s", why.Error())
	} else {
		p.closeSetup()
	}
	_ = p.channel.send(m) // the keeper may have gone
	p.channel.Close()
}

func (p *Predecessor) closeSetup() {
	for _, r := range p.Setup {
		closeFiles(r.Files)
	}
}

// Take has the daemon stop, and returns the other records, whose descriptors are the
// caller's. It must leave them alone until its own keeper has been armed.
func (p *Predecessor) Take(ctx context.Context) (Records, error) {
	records := Records{}
	_ = p.channel.send(message{Kind: take}) // the answer will be missing
	_, err := p.collect(ctx, records, all)
	closeFiles(records[panicRecord].Files)
	delete(records, panicRecord)
	return records, err
}

// End has the keeper kill its daemon, reset the connections and remove the packet path.
func (p *Predecessor) End(ctx context.Context) error {
	p.closeSetup()
	defer p.channel.Close()
	_ = p.channel.send(message{Kind: end}) // it may have ended by itself
	if _, err := p.collect(ctx, Records{}, end); !errors.Is(err, ErrGone) {
		return err
	}
	return nil
}
