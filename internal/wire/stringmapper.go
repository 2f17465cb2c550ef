package wire

import (
	"encoding/json"
	"reflect"
)

// A stringMapper passes each string that encoding/json would see through inText, and each [json.RawMessage] through inJSON.
type stringMapper struct {
	inText, inJSON func(string) string
	// within has the pointers that are being followed. A type that encodes itself may have a cycle.
	within map[any]bool
}

func newStringMapper(inText, inJSON func(string) string) stringMapper {
	return stringMapper{inText, inJSON, map[any]bool{}}
}

func (m stringMapper) copyOf(value reflect.Value) reflect.Value {
	copied := reflect.New(value.Type()).Elem()
	copied.Set(value)
	m.change(copied)
	return copied
}

// change writes to value, and to nothing that it points to.
func (m stringMapper) change(value reflect.Value) {
	switch kind := value.Kind(); {
	case kind == reflect.Struct:
		for field, item := range value.Fields() {
			if (field.IsExported() || field.Anonymous) && field.Tag.Get("json") != "-" {
				m.change(item)
			}
		}
	case !value.CanSet() || value.IsZero():
	case kind == reflect.String:
		value.SetString(m.inText(value.String()))
	case value.Type() == reflect.TypeFor[json.RawMessage]():
		value.SetBytes([]byte(m.inJSON(string(value.Bytes()))))
	case kind == reflect.Interface:
		value.Set(m.copyOf(value.Elem()))
	case kind == reflect.Pointer:
		if pointer := value.Interface(); !m.within[pointer] {
			m.within[pointer] = true
			value.Set(m.copyOf(value.Elem()).Addr())
			delete(m.within, pointer)
		}
	case kind == reflect.Map:
		items := reflect.MakeMapWithSize(value.Type(), value.Len())
		for key, item := range value.Seq2() {
			items.SetMapIndex(m.copyOf(key), m.copyOf(item))
		}
		value.Set(items)
	case kind == reflect.Slice || kind == reflect.Array:
		if kind == reflect.Slice {
			value.Set(reflect.AppendSlice(reflect.MakeSlice(value.Type(), 0, value.Len()), value))
		}
		for i := range value.Len() {
			m.change(value.Index(i))
		}
	}
}
