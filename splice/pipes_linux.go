package splice

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// MostPipes lets all of Files travel in one SCM_RIGHTS message.
	MostPipes = 120
	// The journal has a slot for its format, and then one for each pipe. Each fills a
	// cache line, so that loops do not contend.
	slotSize = 64
	// ledgerFormat must change with the meaning of the slots, as another build may inherit them.
	ledgerFormat = 0x6867_7069_7065_0001
)

// Pipes is the fixed set of pipes, and a journal in shared memory of which stream's
// bytes each holds. It serves one running Relay at a time.
type Pipes struct {
	// files is the journal, and then each pipe's read and write ends.
	files   []int
	journal []byte
}

// OpenPipes makes count pipes, which may be none.
func OpenPipes(count int) (*Pipes, error) {
	if count < 0 || count > MostPipes {
		return nil, fmt.Errorf("cannot open %d pipes: the range is 0 to %d", count, MostPipes)
	}
	p := &Pipes{}
	if err := p.open(count); err != nil {
		p.Close()
		return nil, fmt.Errorf("cannot open the relay's pipes: %w", err)
	}
	return p, nil
}

func (p *Pipes) open(count int) error {
	journal, err := unix.MemfdCreate("headgate-pipes", unix.MFD_CLOEXEC)
	if err != nil {
		return err
	}
	p.files = append(p.files, journal)
	for range count {
		var ends [2]int
		if err := unix.Pipe2(ends[:], unix.O_NONBLOCK|unix.O_CLOEXEC); err != nil {
			return err
		}
		p.files = append(p.files, ends[:]...)
	}
	if err := unix.Ftruncate(journal, int64(p.journalSize())); err != nil {
		return err
	}
	if err := p.mapJournal(); err != nil {
		return err
	}
	p.slot(0).Store(ledgerFormat)
	return nil
}

// InheritPipes takes the Files of another process, which may still be using them.
// It owns them from now on, on errors too.
func InheritPipes(files []int) (*Pipes, error) {
	p := &Pipes{files: slices.Clone(files)}
	if err := p.inherit(); err != nil {
		p.Close()
		return nil, fmt.Errorf("cannot inherit the relay's pipes: %w", err)
	}
	return p, nil
}

func (p *Pipes) inherit() error {
	if len(p.files)%2 == 0 || p.count() > MostPipes {
		return fmt.Errorf("%d files are not a ledger and its pipes", len(p.files))
	}
	var stat unix.Stat_t
	if err := unix.Fstat(p.files[0], &stat); err != nil {
		return err
	}
	if stat.Size != int64(p.journalSize()) {
		return fmt.Errorf("the ledger is not one of %d pipes", p.count())
	}
	if err := p.mapJournal(); err != nil {
		return err
	}
	if p.slot(0).Load() != ledgerFormat {
		return errors.New("the ledger has an unknown format")
	}
	return nil
}

func (p *Pipes) count() int       { return len(p.files) / 2 }
func (p *Pipes) journalSize() int { return (1 + p.count()) * slotSize }

func (p *Pipes) mapJournal() (err error) {
	p.journal, err = unix.Mmap(p.files[0], 0, p.journalSize(), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	return err
}

// slot is aligned on 32-bit machines too, as the mapping starts a page.
func (p *Pipes) slot(i int) *atomic.Uint64 {
	return (*atomic.Uint64)(unsafe.Pointer(&p.journal[i*slotSize]))
}

func (p *Pipes) pipe(i int) *pipe {
	return &pipe{read: p.files[1+2*i], write: p.files[2+2*i], owner: p.slot(1 + i)}
}

// Files lists the descriptors that must outlive the process, in the order that
// InheritPipes wants. They remain p's.
func (p *Pipes) Files() []int { return slices.Clone(p.files) }

// Close must follow the Close or Suspend of the Relay. It leaves the bytes in the pipes.
func (p *Pipes) Close() {
	if p.journal != nil {
		_ = unix.Munmap(p.journal)
	}
	for _, fd := range p.files {
		_ = unix.Close(fd)
	}
	*p = Pipes{}
}
