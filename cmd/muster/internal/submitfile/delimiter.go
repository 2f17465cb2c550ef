package submitfile

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
)

var (
	delimiterOfExtension = map[string]rune{".csv": ',', ".tsv": '\t', ".tab": '\t', ".psv": '|'}
	decimalComma         = regexp.MustCompile(`^-?[\d.]+,\d+$`)
)

// A reading is the start of a file as one delimiter splits it.
type reading struct {
	delimiter rune
	rows      sample
	// header is the first row that it splits, or -1. fitting counts the rows from there on that are as wide.
	header, width, fitting int
}

func (t *table) tryDelimiter(delimiter rune) reading {
	rows, _ := t.sample(delimiter) // Reading proper reports any error.
	r := reading{delimiter: delimiter, rows: rows, header: rows.firstWide()}
	if t.given.HeaderLine > 0 || t.given.NoHeader {
		if r.header = -1; len(rows) > 0 && len(rows[0].cells) > 1 {
			r.header = 0
		}
	}
	if r.header >= 0 {
		r.width = len(rows[r.header].cells)
		for _, row := range rows[r.header:] {
			if len(row.cells) == r.width {
				r.fitting++
			}
		}
	}
	return r
}

// convincing reports whether the delimiter splits the first row, or one that is plainly a header.
func (r reading) convincing() bool {
	return r.header == 0 || r.header > 0 && (r.rows[r.header].hasCommonNames() || r.rows.namesData(r.header))
}

func (r reading) regular() bool { return r.header >= 0 && r.header+r.fitting == len(r.rows) }

// prose reports whether the delimiter looks like punctuation, as in "Lee, Ann".
func (r reading) prose() bool { return r.header >= 0 && r.rows[r.header].prose() }

// chooseDelimiter takes the one that splits most rows as it splits the header. Where that leaves a doubt, the extension decides.
func (t *table) chooseDelimiter() (rune, error) {
	named := delimiterOfExtension[t.file.extension()]
	expected := t.tryDelimiter(cmp.Or(named, ','))
	readings := []reading{expected}
	for _, delimiter := range ",;\t" {
		if delimiter != expected.delimiter {
			readings = append(readings, t.tryDelimiter(delimiter))
		}
	}
	slices.SortStableFunc(readings, func(a, b reading) int { return cmp.Or(b.fitting-a.fitting, b.width-a.width) })
	best, second := readings[0], readings[1]
	// Any delimiter is saved as .csv, so that extension says less than the others do.
	specific := named != 0 && named != ','
	switch {
	case best.fitting == 0:
		if pipes := t.tryDelimiter('|'); pipes.convincing() && (pipes.regular() || pipes.fitting > 1 && pipes.rows[pipes.header].surelyNames()) {
			return '|', nil
		}
		return expected.delimiter, nil
	case specific && (expected.fitting == best.fitting || expected.convincing() && expected.header <= best.header || !best.convincing()):
		return named, nil
	case specific && best.prose():
		return 0, t.eitherDelimiter(named, best.delimiter)
	case specific:
		t.file.note(fmt.Sprintf("its cells are separated by %q, despite its name", best.delimiter))
	case named != 0 && expected.header < 0 && !best.convincing() && len(expected.rows) > 0 && expected.rows[0].surelyNames():
		return named, nil
	case best.fitting > second.fitting, best.width > second.width && !best.prose() && second.delimiter != '\t':
	case best.delimiter != named || best.prose() && best.width == second.width || second.hasDecimalCommas():
		return 0, t.eitherDelimiter(best.delimiter, second.delimiter)
	}
	return best.delimiter, nil
}

func (r reading) hasDecimalCommas() bool {
	return slices.ContainsFunc(r.rows, func(r row) bool { return slices.ContainsFunc(r.cells, decimalComma.MatchString) })
}

func (t *table) eitherDelimiter(one, other rune) error {
	return fmt.Errorf("%s could be separated by %q or by %q: say which with %s or %s", t.file.name, one, other, delimiterFlag(one), delimiterFlag(other))
}
