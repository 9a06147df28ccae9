package keeper

import (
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

// ReadLarge returns what an earlier daemon has given to PutLarge, or nil. The record has
// been Put, and stays until the next PutLarge, so that a crash in between loses nothing.
func (k *Keeper) ReadLarge(r Record) []byte {
	var file unix.Stat_t
	if len(r.Files) == 0 || unix.Fstat(r.Files[0], &file) != nil {
		return nil
	}
	k.large[r.Name] = r.Files[0]
	note := make([]byte, file.Size)
	_, _ = unix.Pread(r.Files[0], note, 0) // one that is cut short does not parse
	return note
}
