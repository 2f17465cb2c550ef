package client

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/csv"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
)

// mostColumns is what spreadsheets take.
const mostColumns = 16_384

// WriteCSV writes jobs as a table with the columns id, state, error, payload.KEY and result.KEY. A payload or a result
// that is no object is in the column payload or result. Text that a spreadsheet would run as a formula gets a ' before it.
//
// The columns are known only after the last job, so the rows wait in a temporary file. If the
// jobs end with [ErrNotFound], as [Client.BatchResults] can, the table is written and that error returned.
// So it is if a job's payload is lost.
func WriteCSV(to io.Writer, jobs iter.Seq2[Job, error]) error {
	spool, err := os.CreateTemp("", "muster-results-")
	if err != nil {
		return err
	}
	defer os.Remove(spool.Name())
	defer spool.Close()
	t := &table{index: map[string]int{}}
	partial := t.spool(spool, jobs)
	if partial != nil && (!errors.Is(partial, ErrNotFound) || t.rows == 0) {
		return partial
	}
	if _, err := spool.Seek(0, io.SeekStart); err != nil {
		return err
	}
	if partial == nil && t.lacking > 0 {
		partial = api.Errorf(api.ErrNotFound, "the table lacks the payloads of %s, which are no longer in storage", spelling.Count(t.lacking, "job"))
	}
	return cmp.Or(t.write(to, spool), partial)
}

// A table has the columns of payloads and results, in the order that they were first seen.
type table struct {
	columns []string
	index   map[string]int
	// lacking counts the rows whose payloads are lost.
	rows, lacking int
}

type row struct {
	ID, State, Error string
	Columns          []int
	Cells            []string
}

func (t *table) spool(to io.Writer, jobs iter.Seq2[Job, error]) (err error) {
	buffered := bufio.NewWriter(to)
	defer func() { err = cmp.Or(buffered.Flush(), err) }()
	rows := gob.NewEncoder(buffered)
	for job, err := range jobs {
		r := row{ID: job.ID, State: string(job.State), Error: job.Error}
		if err = cmp.Or(err, t.add(&r, "payload", job.Payload), t.add(&r, "result", job.Result)); err == nil {
			err = rows.Encode(&r)
		}
		if err != nil {
			return err
		}
		if t.rows++; job.Problem != "" && len(job.Payload) == 0 {
			t.lacking++
		}
	}
	return nil
}

func (t *table) add(r *row, prefix string, document json.RawMessage) error {
	if document = bytes.TrimSpace(document); len(document) == 0 || string(document) == "null" {
		return nil
	}
	if document[0] != '{' {
		return t.put(r, prefix, document)
	}
	// A map would lose the order of the keys.
	members := json.NewDecoder(bytes.NewReader(document))
	_, err := members.Token()
	for err == nil && members.More() {
		var key json.Token
		var value json.RawMessage
		if key, err = members.Token(); err == nil {
			err = members.Decode(&value)
		}
		if err == nil {
			err = t.put(r, fmt.Sprint(prefix, ".", key), value)
		}
	}
	return err
}

func (t *table) put(r *row, column string, value json.RawMessage) error {
	at, known := t.index[column]
	if !known {
		if at = len(t.columns); at == mostColumns {
			return fmt.Errorf("the payloads and results have over %d different keys, which is too many columns: use JSON", mostColumns)
		}
		t.columns, t.index[column] = append(t.columns, column), at
	}
	cell := string(value)
	if cell == "null" || strings.HasPrefix(cell, `"`) {
		cell = ""
		if err := json.Unmarshal(value, &cell); err != nil {
			return err
		}
	}
	r.Columns, r.Cells = append(r.Columns, at), append(r.Cells, cell)
	return nil
}

func (t *table) write(to io.Writer, spool io.Reader) error {
	isResult := func(column string) bool { return strings.HasPrefix(column, "result") }
	header := slices.Concat([]string{"id", "state", "error"},
		slices.DeleteFunc(slices.Clone(t.columns), isResult), slices.DeleteFunc(slices.Clone(t.columns), func(c string) bool { return !isResult(c) }))
	places := make([]int, len(t.columns))
	for place, column := range header[3:] {
		places[t.index[column]] = place + 3
	}
	out, rows, cells := csv.NewWriter(to), gob.NewDecoder(bufio.NewReader(spool)), make([]string, len(header))
	err := out.Write(header)
	for left := t.rows; left > 0 && err == nil; left-- {
		var r row
		if err := rows.Decode(&r); err != nil {
			return err
		}
		clear(cells)
		cells[0], cells[1], cells[2] = asText(r.ID), r.State, asText(r.Error)
		for i, at := range r.Columns {
			cells[places[at]] = asText(r.Cells[i])
		}
		err = out.Write(cells)
	}
	out.Flush()
	return cmp.Or(err, out.Error())
}

var (
	// formula includes the full-width signs, which spreadsheets in East Asia take too.
	formula  = regexp.MustCompile(`^([\t\r\n]|[\s\p{Z}]*[-=+@＝＋－＠])`)
	negative = regexp.MustCompile(`^-\d+(\.\d+)?([eE][-+]?\d+)?$`)
)

func asText(cell string) string {
	if formula.MatchString(cell) && !negative.MatchString(cell) {
		return "'" + cell
	}
	return cell
}
