package load

import (
	"net"
	"net/netip"
	"testing"
	"time"
)

func TestALateReaderLearnsWhenADatagramArrived(t *testing.T) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer time.AfterFunc(10*time.Second, func() { conn.Close() }).Stop()
	const lateness = 100 * time.Millisecond
	send := func() {
		if _, err := conn.WriteTo([]byte{1}, conn.LocalAddr()); err != nil {
			t.Error(err)
		}
		time.Sleep(lateness)
	}
	// The kernel takes a moment to begin stamping.
	stamped := false
	send()
	ReadDatagrams(conn, 1, func(_ []byte, _ netip.AddrPort, arrived time.Duration) {
		if stamped = Now()-arrived >= lateness; stamped {
			conn.Close()
		} else {
			send()
		}
	})
	if !stamped {
		t.Error("every datagram seemed to arrive when it was read")
	}
}
