package governor

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"
)

const (
	// RecordLimit is the size at which the file becomes NAME.1 and starts anew.
	RecordLimit = 32 << 20
	// recordBacklog is how many ticks may wait for a slow disk. More are dropped, as
	// control must not wait.
	recordBacklog = 1024
	// closeTimeout bounds the wait for a pipe that nobody reads.
	closeTimeout = time.Second
)

// Recorder writes entries from a goroutine of its own. A nil Recorder records nothing.
type Recorder struct {
	path  string
	limit int
	// first is the file that OpenRecorder opened, and created says that it is new.
	first   *os.File
	created bool
	// rotates is false for a pipe or a device, which neither fills a disk nor may
	// be renamed.
	rotates, continues bool
	entries            chan *RecordEntry
	// done is nil until Start.
	done chan error
	// stream is set in place of all the rest.
	stream *json.Encoder
	err    error
}

// StreamRecorder writes each entry at once, for a caller that runs faster than real time. It returns nil for nil.
func StreamRecorder(to io.Writer) *Recorder {
	if to == nil {
		return nil
	}
	return &Recorder{stream: json.NewEncoder(to)}
}

// OpenRecorder prepares a recording, whose two files hold at most limit bytes each. An
// existing file keeps its contents until Start.
func OpenRecorder(path string, limit int) (*Recorder, error) {
	_, err := os.Stat(path)
	w := &Recorder{path: path, limit: limit, created: errors.Is(err, os.ErrNotExist), entries: make(chan *RecordEntry, recordBacklog)}
	if w.first, err = create(path); err != nil {
		return nil, fmt.Errorf("cannot record (%w): give --record a file in a folder that exists and is writable", err)
	}
	info, err := w.first.Stat()
	w.rotates = err == nil && info.Mode().IsRegular()
	// It is the file that must be renamed, and not a link such as /dev/stdout.
	if target, err := filepath.EvalSymlinks(path); err == nil {
		w.path = target
	}
	return w, nil
}

func create(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
}

// Start empties the file and begins to write.
func (w *Recorder) Start() {
	if w == nil {
		return
	}
	w.done = make(chan error, 1)
	go func() { w.done <- w.drain(w.first) }()
}

// Continue is Start for a file that another Recorder has closed since OpenRecorder. It keeps what that wrote.
func (w *Recorder) Continue() {
	// The other may have renamed the file that OpenRecorder found.
	if w.continues = true; w.rotates {
		if file, err := create(w.path); err == nil {
			w.first.Close()
			w.first = file
		}
	}
	w.Start()
}

// Path is the file's absolute name, without links.
func (w *Recorder) Path() string {
	if w == nil {
		return ""
	}
	path, _ := filepath.Abs(w.path) // it fails only without a working directory
	return path
}

// Write queues an entry. It never blocks, except in a StreamRecorder.
func (w *Recorder) Write(e *RecordEntry) {
	if w == nil {
		return
	}
	if w.stream != nil {
		w.err = cmp.Or(w.err, w.stream.Encode(e))
		return
	}
	select {
	case w.entries <- e:
	default:
	}
}

// Close writes what is queued, and reports a write that failed. Before Start it
// leaves the file as OpenRecorder found it.
func (w *Recorder) Close() error {
	if w == nil {
		return nil
	}
	if w.stream != nil {
		return w.err
	}
	if w.done == nil {
		if w.created {
			return errors.Join(w.first.Close(), os.Remove(w.path))
		}
		return w.first.Close()
	}
	close(w.entries)
	_ = w.first.SetWriteDeadline(time.Now().Add(closeTimeout)) // only a pipe has one
	if err := <-w.done; err != nil {
		return fmt.Errorf("the recording stopped early: %w", err)
	}
	return nil
}

func (w *Recorder) drain(file *os.File) error {
	out, size := bufio.NewWriterSize(file, 64<<10), 0
	finish := func() error { return errors.Join(out.Flush(), file.Close()) }
	if w.rotates {
		var end int64
		var err error
		if w.continues {
			end, err = file.Seek(0, io.SeekEnd)
		} else {
			err = file.Truncate(0)
		}
		if size = int(end); err != nil {
			return errors.Join(err, file.Close())
		}
	}
	for entry := range w.entries {
		line, err := json.Marshal(entry)
		if err != nil {
			return errors.Join(err, finish())
		}
		if size += len(line) + 1; w.rotates && size > w.limit {
			if err := errors.Join(finish(), os.Rename(w.path, w.path+".1")); err != nil {
				return err
			}
			if file, err = create(w.path); err != nil {
				return err
			}
			out.Reset(file)
			size = len(line) + 1
		}
		// Flushing when nothing waits leaves whole lines to a reader, and to a crash.
		if _, err = out.Write(append(line, '\n')); err == nil && len(w.entries) == 0 {
			err = out.Flush()
		}
		if err != nil {
			return errors.Join(err, file.Close())
		}
	}
	return finish()
}
