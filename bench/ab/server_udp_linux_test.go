package ab

import (
	"errors"
	"net"
	"os"
	"slices"
	"testing"
	"time"
)

// udpFrom uses one of the many addresses that Linux has on loopback.
func (r rig) udpFrom(address string) *net.UDPConn {
	r.t.Helper()
	conn, err := net.DialUDP("udp", &net.UDPAddr{IP: net.ParseIP(address)}, net.UDPAddrFromAddrPort(plainAddress(r.listener.Addr())))
	must(r.t, err)
	r.t.Cleanup(func() { conn.Close() })
	return conn
}

func TestOnlyAFreshProbeFromTheSessionsAddressIsEchoedAndNoLarger(t *testing.T) {
	r := start(t, roomy)
	c := r.join()
	key, session := &c.channel.Key, c.reply.Welcome.Session
	probe := func(number uint32) []byte { return Probe{Session: session, Number: number}.Ask(key) }
	own, other := r.udpFrom("127.0.0.1"), r.udpFrom("127.0.0.2")
	_, err := other.Write(probe(1))
	must(t, err)
	for _, datagram := range [][]byte{
		{}, {0}, make([]byte, ProbeSize), make([]byte, 1400), probe(2)[:ProbeSize-1], append(probe(3), 0),
		Probe{Session: session, Number: 4}.Ask(&token), Probe{Session: session, Number: 5}.Echo(key),
		probe(7), probe(7), probe(6), probe(7), probe(6), probe(8),
	} {
		_, err := own.Write(datagram)
		must(t, err)
	}

	must(t, own.SetDeadline(time.Now().Add(testTimeout)))
	var echoed []uint32
	buffer := make([]byte, 2000)
	for !slices.Contains(echoed, 8) {
		n, err := own.Read(buffer)
		must(t, err)
		echo, genuine := ReadEcho(key, buffer[:n])
		if echoed = append(echoed, echo.Number); !genuine || n > len(probe(0)) {
			t.Fatalf("the server sent %x", buffer[:n])
		}
	}
	if !slices.Equal(echoed, []uint32{7, 6, 8}) {
		t.Errorf("the probes %v were echoed", echoed)
	}
	must(t, other.SetDeadline(time.Now().Add(50*time.Millisecond)))
	if n, err := other.Read(buffer); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("another address got %d bytes (error: %v)", n, err)
	}

	c.conn.Close()
	eventually(t, "the UDP port is closed with the last session", func() bool {
		conn, err := net.ListenPacket("udp", r.listener.Addr().String())
		return err == nil && conn.Close() == nil
	})
}

func TestEchoesAreCappedInRate(t *testing.T) {
	admitted := func(gap time.Duration) (count int) {
		var gate probeLimiter
		for i := range uint32(10 * time.Second / gap) {
			if gate.admits(i, time.Duration(i)*gap) {
				count++
			}
		}
		return count
	}
	if usual, flood := admitted(20*time.Millisecond), admitted(100*time.Microsecond); usual != 500 || flood > 1301 {
		t.Errorf("in 10 s, %d of 500 probes and %d of a flood are echoed", usual, flood)
	}
	var gate probeLimiter
	if !gate.admits(1000, 0) || !gate.admits(1000-reordering+1, 0) || gate.admits(1000-reordering, 0) {
		t.Error("the gate does not remember as far back as it admits")
	}
}
