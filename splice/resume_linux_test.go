package splice

import (
	"errors"
	"io"
	"testing"

	"golang.org/x/sys/unix"

	"headgate/internal/sock"
)

// scene plays a relay's last calls by hand, on the stream from a to b, and then resumes.
type scene struct {
	*joined
	t   *testing.T
	set *Pipes
}

// inBothRoles runs a test with either socket as the one that dialled.
func inBothRoles(t *testing.T, test func(*testing.T, scene)) {
	t.Helper()
	for name, dialled := range map[string]bool{"to the dialled end": true, "to the accepted end": false} {
		t.Run(name, func(t *testing.T) {
			s := scene{&joined{lastID.Add(1), connect(t, !dialled), connect(t, dialled), make(chan Result, 1)}, t, openPipes(t, 1)}
			must(t, s.pair().setOptions())
			test(t, s)
		})
	}
}

func (l leg) end() End { return End{FD: l.fd, Dialled: l.dialled} }

func (s scene) pair() *pair { return newPair(s.id, s.a.end(), s.b.end(), nil) }

// arrive has a send data, and waits for it.
func (s scene) arrive(data string) {
	s.a.send(s.t, []byte(data))
	waitUntil(s.t, "the data has arrived", func() bool { return sock.Unread(s.a.fd) == len(data) })
}

// write gives b bytes that stay in the source.
func (s scene) write(data string) {
	_, err := unix.Write(s.b.fd, []byte(data))
	must(s.t, err)
}

func (s scene) take(size int) {
	_, err := unix.Read(s.a.fd, make([]byte, size))
	must(s.t, err)
}

func (s scene) pass(data string) {
	s.arrive(data)
	s.write(data)
	s.take(len(data))
}

// hold moves bytes into the stream's pipe.
func (s scene) hold(size int) {
	pool := pipePool{spare: []*pipe{s.set.pipe(0)}}
	if n, errno := move(s.a.fd, pool.borrow(s.pair().streams[1].tag).write, size); n != size {
		s.t.Fatalf("%d of %d bytes went into the pipe (error: %v)", n, size, errno)
	}
}

func (s scene) await(l leg, state uint8) {
	waitUntil(s.t, "the socket's state has changed", func() bool {
		info, err := unix.GetsockoptTCPInfo(l.fd, unix.SOL_TCP, unix.TCP_INFO)
		return err == nil && info.State == state
	})
}

func (s scene) closeWrite(l leg) {
	must(s.t, l.CloseWrite())
	waitUntil(s.t, "the FIN has arrived", func() bool { return l.unacknowledged(s.t) == 0 })
}

// resetUnseen has a peer reset, and loses the error as a dying process would.
func (s scene) resetUnseen(l leg) {
	l.reset(s.t)
	s.await(l, unix.BPF_TCP_CLOSE)
	_ = pendingError(l.fd)
}

// resume follows an attempt that got no further than its reckoning.
func (s scene) resume() {
	cut := &pipeSupply{pipes: s.set, loops: []*loop{{phase: suspended}}}
	cut.open()
	must(s.t, s.pair().resume(cut))
	relay := relayWith(s.t, s.set)
	relay.Resume(s.id, s.a.end(), s.b.end(), func(r Result) { s.ended <- r })
	relay.Reclaim()
}

func (s scene) expectResult(toA, toB int64, want error) {
	s.t.Helper()
	if r := s.result(s.t); r.Written != [2]int64{toA, toB} || !errors.Is(r.Err, want) {
		s.t.Errorf("the result is %+v, want %d and %d bytes and %v", r, toA, toB, want)
	}
}

// midway has "0123456789" arrive, and leaves it wherever a kill can.
var midway = map[string]func(scene){
	"untouched":            func(scene) {},
	"held":                 func(s scene) { s.hold(10) },
	"partly held":          func(s scene) { s.write("012"); s.take(3); s.hold(4) },
	"copied, not consumed": func(s scene) { s.write("0123456789") },
	"partly copied":        func(s scene) { s.write("0123456"); s.take(3) },
	"passed on":            func(s scene) { s.write("0123456789"); s.take(10) },
}

func fromMidway(t *testing.T, test func(*testing.T, scene)) {
	t.Helper()
	for name, leave := range midway {
		t.Run(name, func(t *testing.T) {
			inBothRoles(t, func(t *testing.T, s scene) {
				s.arrive("0123456789")
				leave(s)
				test(t, s)
			})
		})
	}
}

// expectCleanEnd has b answer a's half-close.
func (s scene) expectCleanEnd(toB int64) {
	s.t.Helper()
	s.b.expectEnd(s.t, io.EOF)
	s.b.sendAndClose([]byte("answer"))
	s.a.expect(s.t, []byte("answer"))
	s.a.expectEnd(s.t, io.EOF)
	s.expectResult(6, toB, nil)
}

func TestResumeGoesOnWithAnOpenStream(t *testing.T) {
	fromMidway(t, func(t *testing.T, s scene) {
		s.resume()
		s.a.sendAndClose([]byte("more"))
		s.b.expect(t, []byte("0123456789more"))
		s.expectCleanEnd(14)
	})
}

func TestResumePassesOnAWaitingHalfClose(t *testing.T) {
	fromMidway(t, func(t *testing.T, s scene) {
		s.closeWrite(s.a)
		s.resume()
		s.b.expect(t, []byte("0123456789"))
		s.expectCleanEnd(10)
	})
}

func TestResumeReadsASourceThatHasClosedCleanly(t *testing.T) {
	fromMidway(t, func(t *testing.T, s scene) {
		s.closeWrite(s.b)
		must(t, unix.Shutdown(s.a.fd, unix.SHUT_WR))
		s.closeWrite(s.a)
		s.await(s.a, unix.BPF_TCP_CLOSE)
		s.resume()
		s.b.expect(t, []byte("0123456789"))
		s.b.expectEnd(t, io.EOF)
		s.expectResult(0, 10, nil)
	})
}

func TestResumePassesOnAResetWhoseErrorIsGone(t *testing.T) {
	fromMidway(t, func(t *testing.T, s scene) {
		s.resetUnseen(s.a)
		s.resume()
		s.b.expect(t, []byte("0123456789"))
		s.b.expectEnd(t, unix.ECONNRESET)
		s.expectResult(0, 10, unix.ECONNRESET)
	})
}

// afterHalfClose starts where a's request and its FIN have been passed on.
func afterHalfClose(t *testing.T, test func(*testing.T, scene)) {
	t.Helper()
	inBothRoles(t, func(t *testing.T, s scene) {
		s.pass("request")
		s.closeWrite(s.a)
		must(t, unix.Shutdown(s.b.fd, unix.SHUT_WR))
		s.b.expect(t, []byte("request"))
		s.await(s.b, unix.BPF_TCP_FIN_WAIT2)
		test(t, s)
	})
}

func TestResumeKeepsAHalfCloseAndProbesTheOpenEnd(t *testing.T) {
	afterHalfClose(t, func(t *testing.T, s scene) {
		s.resume()
		if on, _ := sock.Get(s.b.fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE); on == 0 {
			t.Error("keepalive is off")
		}
		s.expectCleanEnd(7)
	})
}

func TestResumeKeepsACleanEndClean(t *testing.T) {
	afterHalfClose(t, func(t *testing.T, s scene) {
		s.closeWrite(s.b)
		must(t, unix.Shutdown(s.a.fd, unix.SHUT_WR))
		s.await(s.a, unix.BPF_TCP_CLOSE)
		s.resume()
		s.expectResult(0, 7, nil)
	})
}

func TestResumeSeesAResetAfterOurFIN(t *testing.T) {
	afterHalfClose(t, func(t *testing.T, s scene) {
		s.resetUnseen(s.b)
		s.resume()
		s.a.expectEnd(t, unix.ECONNRESET)
		s.expectResult(0, 7, unix.ECONNRESET)
	})
}

func TestResumeSeesAResetBeforeOurFIN(t *testing.T) {
	inBothRoles(t, func(_ *testing.T, s scene) {
		s.pass("request")
		s.closeWrite(s.a)
		s.closeWrite(s.b)
		s.resetUnseen(s.b)
		s.resume()
		s.expectResult(0, 7, unix.ECONNRESET)
	})
}

func TestResumeWaitsForAFINThatIsStillQueued(t *testing.T) {
	for name, test := range map[string]struct {
		before, after bool
		state         uint8
	}{
		"FIN_WAIT1": {state: unix.BPF_TCP_FIN_WAIT1},
		"LAST_ACK":  {before: true, state: unix.BPF_TCP_LAST_ACK},
		"CLOSING":   {after: true, state: unix.BPF_TCP_CLOSING},
	} {
		t.Run(name, func(t *testing.T) {
			inBothRoles(t, func(t *testing.T, s scene) {
				must(t, sock.Set(s.b.fd, unix.SOL_TCP, unix.TCP_NOTSENT_LOWAT, mostPortion))
				piece, size := string(make([]byte, copySize)), 0
				for ; sock.Unsent(s.b.fd) < 8*copySize; size += copySize {
					s.pass(piece)
				}
				s.closeWrite(s.a)
				if test.before {
					s.closeWrite(s.b)
				}
				must(t, unix.Shutdown(s.b.fd, unix.SHUT_WR))
				if test.after {
					s.closeWrite(s.b)
				}
				s.await(s.b, test.state)
				s.resume()
				s.b.expect(t, make([]byte, size))
				s.b.expectEnd(t, io.EOF)
				_ = s.b.CloseWrite() // it may have already
				s.expectResult(0, int64(size), nil)
			})
		})
	}
}

func TestResumeKeepsUrgentDataUrgent(t *testing.T) {
	for name, copied := range map[string]bool{"waiting": false, "copied, not consumed": true} {
		t.Run(name, func(t *testing.T) {
			inBothRoles(t, func(t *testing.T, s scene) {
				s.pass("before")
				s.a.withPeer(t, func(fd int) { must(t, unix.Send(fd, []byte("!"), unix.MSG_OOB)) })
				s.a.send(t, []byte("after"))
				s.closeWrite(s.a)
				if copied {
					must(t, unix.Send(s.b.fd, []byte("!"), unix.MSG_OOB))
				}
				s.resume()
				s.b.expectUrgent(t, '!')
				s.b.expect(t, []byte("beforeafter"))
				s.expectCleanEnd(12)
			})
		})
	}
}

func TestResumeFinishesAnAbort(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s scene) {
		s.pass("half a message")
		sock.Abort(s.b.fd)
		s.resume()
		s.a.expectEnd(t, unix.ECONNRESET)
		s.expectResult(0, 14, unix.ECONNRESET)
	})
}

func TestResumeResetsAStreamBeforeAHole(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s scene) {
		s.pass("good")
		s.arrive("lost, and more")
		s.take(4)
		s.resume()
		s.b.expect(t, []byte("good"))
		s.b.expectEnd(t, unix.ECONNRESET)
		s.expectResult(0, 4, errLost)
	})
}

func TestInheritedBytesWaitForReclaimAndReachNobodyElse(t *testing.T) {
	inBothRoles(t, func(t *testing.T, s scene) {
		defer sock.Close(s.a.fd)
		defer sock.Close(s.b.fd)
		s.arrive("orphan")
		s.hold(6)
		relay, pipe := relayWith(t, s.set), s.set.pipe(0)
		other := newLegs(t).start(relay, nil)
		for _, want := range []int{6, 0} {
			relay.Probe()
			other.a.send(t, []byte("other"))
			other.b.expect(t, []byte("other"))
			relay.Probe()
			if held, lent := sock.Unread(pipe.read), pipe.owner.Load()>>1 == other.id; held != want || lent != (want == 0) {
				t.Errorf("the pipe holds %d bytes and lent is %t, want %d bytes", held, lent, want)
			}
			relay.Reclaim()
		}
	})
}

func TestSuspendLeavesOpenPairsAndLaterOnesToASuccessor(t *testing.T) {
	set := openPipes(t, 1)
	relay := relayWith(t, set)
	open := newLegs(t).start(relay, nil)
	taken := open.a.fill(t)
	relay.Suspend()
	later := newLegs(t).start(relay, nil)
	later.a.send(t, []byte("later"))
	relay.Probe()
	relay.Close()
	successor := relayWith(t, set)
	for j, data := range map[*joined][]byte{open: taken, later: []byte("later")} {
		successor.Resume(j.id, j.a.end(), j.b.end(), func(Result) {})
		j.b.expect(t, data)
	}
}

func TestInheritPipesRefusesAndClosesWhatIsNotASet(t *testing.T) {
	set, foreign := openPipes(t, 2), openPipes(t, 0)
	foreign.slot(0).Store(ledgerFormat + 1)
	files := set.Files()
	for name, files := range map[string][]int{
		"none": nil, "half a pipe": files[:4], "too few pipes": files[:3], "no ledger": files[2:], "another format": foreign.Files(),
	} {
		before := openDescriptors(t)
		var given []int
		for _, fd := range files {
			given = append(given, duplicate(t, fd))
		}
		if _, err := InheritPipes(given); err == nil || openDescriptors(t) != before {
			t.Errorf("%s: the error is %v and %d descriptors are left", name, err, openDescriptors(t)-before)
		}
	}
}
