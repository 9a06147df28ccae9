package history

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"time"

	"headgate/internal/status"
)

const (
	// A step is appended to shardCount files, so that it takes few writes, and a search reads little.
	shardCount = 251
	// A day is a folder. It ends by its count of steps, which no clock can upset.
	stepsPerDay = int64(24 * time.Hour / status.UsageStep)
	keptDays    = int(status.UsageKept/(24*time.Hour)) + 1
	// largestShard is thrice a shard's even part of the fullest day.
	largestShard = 3 * mostRecords * stepsPerDay * recordSize / shardCount
	// savePause is how often the step under way is written to openFile.
	savePause = time.Minute
	openFile  = "subscribers.open.v1"
)

var dayName = regexp.MustCompile(`^subscribers\.(\d{6})\.v1$`)

func shardPath(day string, shard int) string { return filepath.Join(day, fmt.Sprintf("%03d", shard)) }

// daysIn has the oldest first.
func daysIn(folder string) (days []string) {
	entries, _ := os.ReadDir(folder) // saving says what is wrong
	for _, entry := range entries {
		if entry.IsDir() && dayName.MatchString(entry.Name()) {
			days = append(days, filepath.Join(folder, entry.Name()))
		}
	}
	return days
}

// load goes on with the step that the daemon before had under way.
func (s *subscribers) load(folder string) {
	records := recordsIn(readUpTo(filepath.Join(folder, openFile), mostRecords*recordSize), nil)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.folder = folder; len(records) == 0 {
		return
	}
	step, later, unsaved := s.step, s.open, s.unsaved
	s.step, s.open, s.unsaved = records[0].Step, make(map[uint64]*record, len(records)), nil
	for i := range records {
		s.open[records[i].Key] = &records[i]
	}
	if step != 0 && step != s.step {
		s.endStep()
		s.step = step
	}
	s.unsaved = append(s.unsaved, unsaved...)
	for key, more := range later {
		if r := s.recordOf(key); r != nil {
			r.add(*more)
		}
	}
}

// save writes the steps that have ended, and then the open one if that is due. After a failure it goes on where it was.
func (s *subscribers) save(folder string) error {
	s.mu.Lock()
	unsaved, isDue := s.unsaved, s.isSaveDue
	s.mu.Unlock()
	for _, b := range unsaved {
		if err := b.write(folder); err != nil {
			return err
		}
		s.mu.Lock()
		s.unsaved = slices.DeleteFunc(slices.Clone(s.unsaved), func(other *batch) bool { return other == b })
		s.mu.Unlock()
	}
	if !isDue {
		return nil
	}
	s.mu.Lock()
	data := make([]byte, 0, len(s.open)*recordSize)
	for _, r := range s.open {
		data = r.appendTo(data)
	}
	s.savedAt, s.isSaveDue = s.addedAt, false
	s.mu.Unlock()
	err := replaceFile(filepath.Join(folder, openFile), data)
	if err != nil {
		s.saveSoon()
	}
	return err
}

// saveSoon has the next save write the open step, if there is one.
func (s *subscribers) saveSoon() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.isSaveDue = s.isSaveDue || len(s.open) > 0
}

func (b *batch) write(folder string) (err error) {
	if b.day == "" {
		if b.day, err = reserveStep(folder); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(b.day, 0o700); err != nil {
		return err
	}
	for ; b.written < shardCount; b.written++ {
		if data := b.shards[b.written]; len(data) > 0 {
			if err := appendWhole(shardPath(b.day, b.written), data); err != nil {
				return err
			}
		}
	}
	return nil
}

// reserveStep returns the day that takes one more. The length of its file "steps" counts them.
func reserveStep(folder string) (day string, _ error) {
	days, number, steps := daysIn(folder), 1, int64(0)
	if len(days) > 0 {
		last := days[len(days)-1]
		number, _ = strconv.Atoi(dayName.FindStringSubmatch(filepath.Base(last))[1]) // they are digits
		if info, err := os.Stat(filepath.Join(last, "steps")); err == nil {
			steps = info.Size()
		}
	}
	if steps >= stepsPerDay {
		for _, old := range days[:max(len(days)+1-keptDays, 0)] {
			if err := os.RemoveAll(old); err != nil {
				return "", err
			}
		}
		number++
	}
	day = filepath.Join(folder, fmt.Sprintf("subscribers.%06d.v1", number))
	if err := os.MkdirAll(day, 0o700); err != nil {
		return "", err
	}
	if err := appendWhole(filepath.Join(day, "steps"), []byte{'.'}); err != nil {
		return "", err
	}
	return day, nil
}

// appendWhole takes back a part, so that tries on a full disk do not add up.
func appendWhole(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	before, err := file.Stat()
	if err == nil {
		if _, err = file.Write(data); err != nil {
			_ = file.Truncate(before.Size()) // a reader passes over what stays
		}
	}
	return errors.Join(err, file.Close())
}
