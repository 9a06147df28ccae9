package load

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"os"
	"time"

	"github.com/quic-go/quic-go"
	"golang.org/x/sync/errgroup"
)

const (
	quicPort = 443
	quicName = "server.lab"
	// quicWindow is beyond any buffer, so that only loss holds the transfer back.
	quicWindow = 64 << 20
)

func (r *run) quic(ctx context.Context, s source) error {
	// Without root, the socket buffers stay smaller than quic-go asks for, which is harmless at these rates.
	if err := os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true"); err != nil {
		return err
	}
	secrets, err := selfSigned()
	if err != nil {
		return err
	}
	pair, err := r.openUDP(s.Host, s.Server, quicPort)
	if err != nil {
		return err
	}
	defer pair.close()
	client, server := &quic.Transport{Conn: pair.client}, &quic.Transport{Conn: pair.server}
	stop := func() { client.Close(); server.Close() }
	defer stop()
	config := &quic.Config{
		InitialStreamReceiveWindow: quicWindow, MaxStreamReceiveWindow: quicWindow,
		InitialConnectionReceiveWindow: quicWindow, MaxConnectionReceiveWindow: quicWindow,
	}
	listener, err := server.Listen(secrets, config)
	if err != nil {
		return err
	}
	ends, ctx := errgroup.WithContext(ctx)
	defer context.AfterFunc(ctx, stop)()
	flow := r.newFlow(s)
	clientJob, serverJob := bySide(s.Direction, sendQUIC, func(conn *quic.Conn) error {
		stream, err := conn.AcceptUniStream(ctx)
		if err != nil {
			return err
		}
		return r.receive(stream, flow, endless)
	})
	ends.Go(func() error {
		conn, err := listener.Accept(ctx)
		if err != nil {
			return err
		}
		return serverJob(conn)
	})
	ends.Go(func() error {
		conn, err := client.Dial(ctx, pair.server.LocalAddr(), secrets, config)
		if err != nil {
			return err
		}
		return clientJob(conn)
	})
	return ends.Wait()
}

func sendQUIC(conn *quic.Conn) error {
	stream, err := conn.OpenUniStream()
	for err == nil {
		_, err = stream.Write(zeros[:])
	}
	return err
}

// selfSigned is a configuration for both ends, which trusts only itself.
func selfSigned() (*tls.Config, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{DNSNames: []string{quicName}, NotAfter: time.Now().Add(time.Hour)}
	encoded, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(encoded)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	roots.AddCert(certificate)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{encoded}, PrivateKey: private}},
		RootCAs:      roots, ServerName: quicName, NextProtos: []string{"bench"},
	}, nil
}
