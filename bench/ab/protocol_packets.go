package ab

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"headgate/bench/internal/link"
	"headgate/bench/internal/load"
)

const (
	// Port is the server's, unless another is given.
	Port = 9809
	// Magic starts each connection.
	Magic = "hgab"

	nonceSize     = 16
	signatureSize = 16
	helloSize     = len(Magic) + 4 + nonceSize + signatureSize

	// UploadPadding follows an upload's hello and fills its segment. Otherwise the last bytes
	// of every write would wait for one segment more than they do in the lab.
	UploadPadding = load.Segment - helloSize
)

// Hello is the first bytes of a connection: Magic, a session's number, a body and
// a signature. With the number 0 it asks for a session, and the body is a nonce.
// Otherwise the body is a Flow.
type Hello [helloSize]byte

// Flow says which of a session's transfers a connection is.
type Flow struct {
	Run       uint32
	Direction link.Direction
	Index     int
	Zero      time.Duration // the start of the run, on the server's clock
}

func newHello(key *Key, session uint32, body [nonceSize]byte) Hello {
	message := append(binary.BigEndian.AppendUint32([]byte(Magic), session), body[:]...)
	return Hello(append(message, key.sign(forHello, message)[:signatureSize]...))
}

// FlowHello opens a flow of a session.
func FlowHello(key *Key, session uint32, f Flow) Hello {
	var body [nonceSize]byte
	binary.BigEndian.PutUint32(body[0:], f.Run)
	body[4], body[5] = byte(f.Direction), byte(f.Index)
	binary.BigEndian.PutUint64(body[8:], uint64(f.Zero))
	return newHello(key, session, body)
}

// Session names the session whose key should have signed the hello, or is 0 for the token's.
func (h *Hello) Session() uint32 { return binary.BigEndian.Uint32(h[len(Magic):]) }

func (h *Hello) body() []byte { return h[len(Magic)+4:][:nonceSize] }

// Flow checks the hello of a flow, and reads it.
func (h *Hello) Flow(key *Key) (Flow, error) {
	body := h.body()
	if !key.signed(forHello, h[:], signatureSize) || int(body[4]) >= len(link.Directions) {
		return Flow{}, ErrForged
	}
	return Flow{binary.BigEndian.Uint32(body), link.Direction(body[4]), int(body[5]), time.Duration(binary.BigEndian.Uint64(body[8:]))}, nil
}

// Greet asks a server for a session.
func Greet(conn io.ReadWriter, token *Key) (*Channel, error) {
	var ours, theirs [nonceSize]byte
	_, _ = rand.Read(ours[:]) // it never fails
	hello := newHello(token, 0, ours)
	if _, err := conn.Write(hello[:]); err != nil {
		return nil, err
	}
	if _, err := io.ReadFull(conn, theirs[:]); err != nil {
		return nil, err
	}
	return &Channel{Key: Key(token.sign(forSession, ours[:], theirs[:])), conn: conn}, nil
}

// Answer replies to a hello that asks for a session. It might be a recording:
// only the first request on the channel proves that the client has the token.
func (h *Hello) Answer(conn io.ReadWriter, token *Key) (*Channel, error) {
	if !token.signed(forHello, h[:], signatureSize) {
		return nil, ErrForged
	}
	var ours [nonceSize]byte
	_, _ = rand.Read(ours[:]) // it never fails
	_, err := conn.Write(ours[:])
	return &Channel{Key: Key(token.sign(forSession, h.body(), ours[:])), conn: conn}, err
}

// WithPort completes an address that may lack the port, such as "example.org" or "2001:db8::1".
func WithPort(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"), strconv.Itoa(Port)
	}
	_, notIP := netip.ParseAddr(host)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil || notIP != nil && strings.ContainsAny(host, ":/@[] ") {
		return "", fmt.Errorf("%q is no host and port: write it like example.org, 192.0.2.7:%d or [2001:db8::7]:%[2]d", text, Port)
	}
	return net.JoinHostPort(host, port), nil
}

const (
	probeSignatureSize = 8
	// ProbeSize is the length of a probe and of its echo, so the server amplifies nothing.
	ProbeSize = 4 + 4 + 8 + 4 + probeSignatureSize
)

// Probe is one UDP datagram. The server fills in the times for its echo.
type Probe struct {
	Session, Number uint32
	Reached         time.Duration // on the server's clock
	Held            time.Duration // from then until the echo left
}

// Ask is the probe as the client sends it.
func (p Probe) Ask(key *Key) []byte { return p.seal(key, forProbe) }

// Echo is the probe as the server sends it back.
func (p Probe) Echo(key *Key) []byte { return p.seal(key, forEcho) }

func (p Probe) seal(key *Key, use purpose) []byte {
	b := binary.BigEndian.AppendUint32(make([]byte, 0, ProbeSize), p.Session)
	b = binary.BigEndian.AppendUint32(b, p.Number)
	b = binary.BigEndian.AppendUint64(b, uint64(p.Reached))
	b = binary.BigEndian.AppendUint32(b, uint32(p.Held.Microseconds()))
	return append(b, key.sign(use, b)[:probeSignatureSize]...)
}

// ProbeSession names the session whose key should have signed a datagram, or is 0.
func ProbeSession(datagram []byte) uint32 {
	if len(datagram) != ProbeSize {
		return 0
	}
	return binary.BigEndian.Uint32(datagram)
}

// ReadProbe checks and reads what a client sent.
func ReadProbe(key *Key, datagram []byte) (Probe, bool) { return openProbe(key, forProbe, datagram) }

// ReadEcho checks and reads what the server sent back.
func ReadEcho(key *Key, datagram []byte) (Probe, bool) { return openProbe(key, forEcho, datagram) }

func openProbe(key *Key, use purpose, b []byte) (Probe, bool) {
	if len(b) != ProbeSize || !key.signed(use, b, probeSignatureSize) {
		return Probe{}, false
	}
	return Probe{
		Session: binary.BigEndian.Uint32(b), Number: binary.BigEndian.Uint32(b[4:]),
		Reached: time.Duration(binary.BigEndian.Uint64(b[8:])), Held: time.Duration(binary.BigEndian.Uint32(b[16:])) * time.Microsecond,
	}, true
}
