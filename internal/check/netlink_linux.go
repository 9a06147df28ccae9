package check

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// field is the data of a netlink attribute, or a structure in one. What is absent
// or too short reads as zero, so that an unknown rule is at worst overlooked.
// The libraries' decoders refuse or drop whole rules for one unknown part.
type field []byte

func (f field) attributes() []netlink.Attribute {
	attributes, _ := netlink.UnmarshalAttributes(f)
	return attributes
}

// at follows a path of nested attributes.
func (f field) at(path ...uint16) field {
	for _, kind := range path {
		attributes := f.attributes()
		i := slices.IndexFunc(attributes, func(a netlink.Attribute) bool { return a.Type&^unix.NLA_F_NESTED == kind })
		if i < 0 {
			return nil
		}
		f = attributes[i].Data
	}
	return f
}

func (f field) list() (items []field) {
	for _, a := range f.attributes() {
		items = append(items, a.Data)
	}
	return items
}

func (f field) text() string {
	text, _, _ := bytes.Cut(f, []byte{0})
	return string(text)
}

func (f field) from(offset int) field { return f[min(offset, len(f)):] }

func (f field) padded() []byte {
	var room [8]byte
	copy(room[:], f)
	return room[:]
}

func (f field) big() uint32      { return binary.BigEndian.Uint32(f.padded()) }
func (f field) native() uint32   { return binary.NativeEndian.Uint32(f.padded()) }
func (f field) native64() uint64 { return binary.NativeEndian.Uint64(f.padded()) }

// dump returns the bodies of the kernel's answers, each with its fixed header.
func dump(protocol int, kind netlink.HeaderType, body []byte) (answers []field, err error) {
	conn, err := netlink.Dial(protocol, nil)
	if err != nil {
		return nil, cause(err)
	}
	defer conn.Close()
	messages, err := conn.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | netlink.Dump}, Data: body})
	for _, message := range messages {
		answers = append(answers, message.Data)
	}
	return answers, cause(err)
}

func cause(err error) error {
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return errno
	}
	return err
}
