package report

import (
	"bytes"
	"encoding/json"
	"fmt"
)

// The decoder takes hundreds of bytes for a row, an arm or a run, even one written as {}
// or null. So the items of lists are counted first. Real ones average over 100 bytes.
const (
	mostItems    = 2_000_000
	bytesPerItem = 32
	freeItems    = 5000
)

// checkLists refuses valid JSON that would take far more memory than its size.
func checkLists(text []byte) error {
	counter := itemCounter{Decoder: json.NewDecoder(bytes.NewReader(text))}
	counter.UseNumber()
	return counter.value()
}

type itemCounter struct {
	*json.Decoder
	items int64
}

type skipped struct{}

func (*skipped) UnmarshalJSON([]byte) error { return nil }

func (c *itemCounter) value() error {
	opening, err := c.Token()
	if opening != json.Delim('[') && opening != json.Delim('{') {
		return err
	}
	for err == nil && c.More() {
		if opening == json.Delim('[') {
			err = c.item()
		} else if key, _ := c.Token(); key == "series" { // it has only numbers
			err = c.Decode(&skipped{})
		} else {
			err = c.value()
		}
	}
	if err == nil {
		_, err = c.Token()
	}
	return err
}

func (c *itemCounter) item() error {
	switch c.items++; {
	case c.items > mostItems:
		return fmt.Errorf("it is over the limit of %d rows, runs and flows: save fewer rows in one result", mostItems)
	case c.items > freeItems+c.InputOffset()/bytesPerItem:
		return fmt.Errorf("it is damaged: its first %d bytes list %d items, most of them empty: save it again", c.InputOffset(), c.items)
	}
	return c.value()
}
