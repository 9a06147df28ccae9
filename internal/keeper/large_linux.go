package keeper

import (
	"io"
	"math"
	"os"

	"golang.org/x/sys/unix"

	"headgate/internal/sock"
)

// PutLarge is Put for a note of any size, which goes in a file. It is for one goroutine at a time.
func (k *Keeper) PutLarge(name string, note []byte) error {
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC)
	if err != nil {
		return err
	}
	file := os.NewFile(uintptr(fd), name)
	defer file.Close()
	if _, err := file.Write(note); err != nil {
		return err
	}
	kept, err := sock.Detach(file)
	if err != nil {
		return err
	}
	k.Put(Record{Name: name, Files: []int{kept}})
	if before, had := k.large[name]; had {
		sock.Close(before)
	}
	k.large[name] = kept
	return nil
}

// ReadLarge returns what PutLarge was given, or nil. It closes the record's file.
func (r Record) ReadLarge() (note []byte) {
	for _, fd := range r.Files {
		file := os.NewFile(uintptr(fd), r.Name)
		note, _ = io.ReadAll(io.NewSectionReader(file, 0, math.MaxInt64)) // one that is cut short does not parse
		file.Close()
	}
	return note
}
