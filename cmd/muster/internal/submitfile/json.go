package submitfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

type jsonReader struct {
	*json.Decoder
	meter *meter
	file  *File
}

func (f *File) newJSONReader() jsonReader {
	m := &meter{source: f.text()}
	return jsonReader{json.NewDecoder(m), m, f}
}

// line is that of the next value.
func (r jsonReader) line() int {
	offset, ahead := r.InputOffset(), r.Buffered()
	for b := [1]byte{}; ; offset++ {
		if n, _ := ahead.Read(b[:]); n == 0 || b[0] > ' ' && b[0] != ',' {
			return r.meter.begin(offset)
		}
	}
}

func (r jsonReader) values(visit visitor) error {
	for r.More() {
		var payload json.RawMessage
		line := r.line()
		if err := r.Decode(&payload); err != nil {
			return r.file.at(line, fmt.Errorf("this is not JSON: %w", err))
		}
		if err := visit(line, payload); err != nil {
			return err
		}
	}
	return nil
}

func (r jsonReader) end(problem string) error {
	line := r.line()
	if _, err := r.Token(); !errors.Is(err, io.EOF) {
		return r.file.at(line, errors.New(problem))
	}
	return nil
}

// readLines also takes values that are spread over several lines.
func (f *File) readLines(visit visitor) error {
	r := f.newJSONReader()
	if err := r.values(visit); err != nil {
		return err
	}
	return r.end("this is not JSON")
}

func (f *File) readArray(visit visitor) error {
	r := f.newJSONReader()
	if _, err := r.Token(); err != nil {
		return f.at(1, err)
	}
	if err := r.values(visit); err != nil {
		return err
	}
	if token, _ := r.Token(); token != json.Delim(']') {
		return f.at(r.line(), errors.New("the array is not closed: the file may have been cut"))
	}
	r.More()
	return r.end("more follows the array; if each line is a payload, give the file the ending .jsonl")
}
