package nfq

import (
	"net/netip"
	"sync"

	"headgate/internal/sock"
	"headgate/internal/wire"
)

// socketsAtOnce are made for each wake-up of the one thread that is in our namespace.
const socketsAtOnce = 16

// sockets has unused TCP sockets of our namespace, by whether they are for IPv6.
type sockets struct {
	wire *wire.Wire

	mu    sync.Mutex
	spare map[bool][]int
}

func (s *sockets) take(family netip.Addr) (fd int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	spare := s.spare[family.Is6()]
	if len(spare) == 0 {
		err = s.wire.Do(func() error {
			for range socketsAtOnce {
				fd, err := sock.New(family)
				if err != nil {
					return err
				}
				spare = append(spare, fd)
			}
			return nil
		})
	}
	if len(spare) == 0 {
		return -1, err
	}
	s.spare[family.Is6()] = spare[1:]
	return spare[0], nil
}

func (s *sockets) close() {
	for _, spare := range s.spare {
		for _, fd := range spare {
			sock.Close(fd)
		}
	}
}
