package load

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"os"
	"time"

	"github.com/quic-go/quic-go"
)

const (
	quicProtocol = "headgate"
	// quicWindow is beyond any buffer, so that only loss holds a transfer back.
	quicWindow = 64 << 20
	// quicHandshakeTimeout lets a handshake cross a full buffer.
	quicHandshakeTimeout = 15 * time.Second
)

func quicConfig() *quic.Config {
	// Without root, the socket buffers stay smaller than quic-go asks for, which is harmless at a modem's rates.
	_ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true") // the name is sound
	return &quic.Config{
		InitialStreamReceiveWindow: quicWindow, MaxStreamReceiveWindow: quicWindow,
		InitialConnectionReceiveWindow: quicWindow, MaxConnectionReceiveWindow: quicWindow,
		HandshakeIdleTimeout: quicHandshakeTimeout, MaxIncomingStreams: 1, MaxIncomingUniStreams: -1,
	}
}

// quicConn is a connection and its one stream.
type quicConn struct {
	*quic.Stream
	conn *quic.Conn
	// socket is closed with the connection, if it is not nil.
	socket net.PacketConn
}

func (c *quicConn) RemoteAddr() net.Addr { return c.conn.RemoteAddr() }

func (c *quicConn) Close() error {
	err := c.conn.CloseWithError(0, "")
	if c.socket != nil {
		_ = c.socket.Close()
	}
	return err
}

// DialQUIC owns the socket. The server learns of the connection with its first bytes.
func DialQUIC(ctx context.Context, socket net.PacketConn, to net.Addr) (Conn, error) {
	// The bytes are noise, and a flow's hello proves who asks for them.
	conn, err := quic.Dial(ctx, socket, to, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{quicProtocol}}, quicConfig())
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	c := &quicConn{conn: conn, socket: socket}
	if c.Stream, err = conn.OpenStream(); err != nil {
		_ = c.Close()
		return nil, err
	}
	return c, nil
}

// QUICListener takes connections on a socket that the caller closes.
type QUICListener struct {
	transport *quic.Transport
	listener  *quic.Listener
}

// ListenQUIC makes a certificate of its own.
func ListenQUIC(socket net.PacketConn) (*QUICListener, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return nil, err
	}
	l := &QUICListener{transport: &quic.Transport{Conn: socket, DisableVersionNegotiationPackets: true}}
	l.listener, err = l.transport.Listen(&tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}, NextProtos: []string{quicProtocol},
	}, quicConfig())
	return l, err
}

// Accept returns what waits for a connection's stream.
func (l *QUICListener) Accept(ctx context.Context) (await func(context.Context) (Conn, error), _ error) {
	conn, err := l.listener.Accept(ctx)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (_ Conn, err error) {
		c := &quicConn{conn: conn}
		if c.Stream, err = conn.AcceptStream(ctx); err != nil {
			_ = c.Close()
			return nil, err
		}
		return c, nil
	}, nil
}

// Close ends its connections too.
func (l *QUICListener) Close() { _ = l.transport.Close() }
