package scenario

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// A key's path names the tables that lead to it, like link.changes.2.down. After a list of
// tables comes the name or number of one, or nothing.

// fullPath adds what may be left out: "link.", "case." or "case.loads.".
func fullPath(key string) string {
	if _, isOption := (Setting{Key: key}).option(); isOption {
		return strings.ToLower(key)
	}
	last := strings.LastIndex(key, ".") + 1 // what is before it may be a name
	key = key[:last] + strings.ToLower(key[last:])
	first, _, _ := strings.Cut(key, ".")
	for _, place := range []struct {
		table  reflect.Type
		prefix string
	}{{reflect.TypeFor[file](), ""}, {reflect.TypeFor[linkTable](), "link."}, {reflect.TypeFor[caseTable](), "case."}} {
		if _, found := fieldFor(place.table, first); found {
			return place.prefix + key
		}
	}
	return "case.loads." + key
}

func fieldFor(table reflect.Type, key string) (reflect.StructField, bool) {
	for field := range table.Fields() {
		if key != "" && field.Tag.Get("toml") == key {
			return field, true
		}
	}
	return reflect.StructField{}, false
}

// set gives a key its value. Where the path fits several tables, it changes those that have the key, or all if none has.
func (f *file) set(s Setting) error {
	if option, isOption := s.option(); isOption {
		return option.check()
	}
	path := strings.Split(fullPath(s.Key), ".")
	if last := path[len(path)-1]; path[0] == "sweep" || last == "name" || last == "description" {
		return errors.New("it changes nothing that can be measured: sweep a value of the link or of a load")
	}
	places, err := find(reflect.ValueOf(f).Elem(), path)
	if err != nil {
		return err
	}
	if given := slices.DeleteFunc(slices.Clone(places), reflect.Value.IsZero); len(given) > 0 {
		places = given
	}
	for _, place := range places {
		if err := assign(place, s.Value); err != nil {
			return err
		}
	}
	return nil
}

// find returns the places that a path leads to, and makes any optional table on the way.
func find(at reflect.Value, path []string) ([]reflect.Value, error) {
	switch {
	case len(path) == 0:
		return []reflect.Value{at}, nil
	case at.Kind() == reflect.Pointer:
		if at.IsNil() {
			at.Set(reflect.New(at.Type().Elem()))
		}
		return find(at.Elem(), path)
	case at.Kind() == reflect.Slice:
		return findInList(at, path)
	case at.Kind() == reflect.Struct:
		if field, found := fieldFor(at.Type(), path[0]); found {
			return find(at.FieldByIndex(field.Index), path[1:])
		}
	}
	return nil, fmt.Errorf("there is no key or name %q: %s", path[0], suggestKey(path[0]))
}

func findInList(list reflect.Value, path []string) (places []reflect.Value, err error) {
	number, notNumber := strconv.Atoi(path[0])
	for i := range list.Len() {
		item := list.Index(i)
		named := item.Kind() == reflect.Struct && item.FieldByName("Name").IsValid() && item.FieldByName("Name").String() == path[0]
		if len(path) > 1 && named && path[0] != "" {
			return find(item, path[1:])
		}
	}
	switch {
	case notNumber == nil && number >= 1 && number <= list.Len():
		return find(list.Index(number-1), path[1:])
	case notNumber == nil || list.Len() == 0:
		return nil, fmt.Errorf("the list before %q has %d items in this scenario", path[0], list.Len())
	}
	// A load's name need not be in every case.
	for i := range list.Len() {
		more, failure := find(list.Index(i), path)
		if places = append(places, more...); failure != nil {
			err = failure
		}
	}
	if len(places) > 0 {
		return places, nil
	}
	return nil, err
}

// assign replaces a whole list of values with one of a single value.
func assign(place reflect.Value, text string) error {
	place.SetZero()
	if decoder, ok := reflect.TypeAssert[encoding.TextUnmarshaler](place.Addr()); ok {
		return decoder.UnmarshalText([]byte(text))
	}
	switch place.Kind() {
	case reflect.Pointer:
		place.Set(reflect.New(place.Type().Elem()))
		return assign(place.Elem(), text)
	case reflect.Slice:
		place.Set(reflect.MakeSlice(place.Type(), 1, 1))
		return assign(place.Index(0), text)
	case reflect.String:
		place.SetString(text)
	case reflect.Int:
		number, err := strconv.Atoi(text)
		if err != nil {
			return fmt.Errorf("%q must be a whole number", text)
		}
		place.SetInt(int64(number))
	case reflect.Bool:
		if text != "true" && text != "false" {
			return fmt.Errorf("%q must be true or false", text)
		}
		place.SetBool(text == "true")
	default:
		return errors.New("it is a table: name one of its keys, like link.rtt")
	}
	return nil
}
