package submitfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// mostTitles is how far down a header is looked for.
const mostTitles = 10

// A sample is the first rows of a file that are not empty.
type sample []row

// firstWide returns the first row that could name several columns, or -1.
func (s sample) firstWide() int {
	for i, r := range s[:min(len(s), mostTitles)] {
		if r.filled() > 1 || s.numbersItsRows(i) || s.lacksFirstName(i) && r.surelyNames() {
			return i
		}
	}
	return -1
}

// lacksFirstName reports whether a row is the only one so far with no first cell, and the next is as wide and has one.
func (s sample) lacksFirstName(at int) bool {
	return slices.IndexFunc(s, func(r row) bool { return r.cell(0) == "" }) == at &&
		at+1 < len(s) && s[at+1].cell(0) != "" && len(s[at+1].cells) == len(s[at].cells)
}

// numbersItsRows reports whether a row is a header as pandas and R write it, with no name above the rows' numbers.
func (s sample) numbersItsRows(at int) bool {
	return s.lacksFirstName(at) && isRowNumber(s[at+1].cell(0))
}

// findHeader returns the rows from the header on. It refuses a file where another row is as likely, or none is.
func (t *table) findHeader(s sample) (sample, error) {
	at := max(s.firstWide(), 0)
	if name := s[at].cell(0); strings.HasPrefix(name, `{"`) || strings.HasPrefix(name, `[{"`) {
		return nil, t.file.at(s[at].line, errors.New("this is JSON, and no header: give the file the ending .json or .jsonl"))
	}
	if at > 0 && s.titleCouldBeHeader(at) {
		return nil, t.file.at(s[at].line, fmt.Errorf("this has %d cells and line %d has one: if that is a title, give --header-line %d; "+
			"if it is the header, give --header-line %[2]d, and --delimiter none if each line is one cell", s[at].filled(), s[0].line, s[at].line))
	}
	if rival, sure := s.rivalHeader(at); sure {
		at = rival
	} else if rival > 0 {
		return nil, fmt.Errorf("%s could have its header on line %d (%.40q) or on line %d (%.40q): say which with --header-line %[2]d or --header-line %[4]d",
			t.file.name, s[at].line, s[at].summary(), s[rival].line, s[rival].summary())
	}
	if s.looksLikeData(at) {
		return nil, t.file.at(s[at].line, fmt.Errorf("%.40q looks like data, and not like a header: if it is the header, give --header-line %d; "+
			"if there is none, --header-line 0 names the columns 1, 2 and so on", s[at].summary(), s[at].line))
	}
	if at > 0 || s[at].filled() == 1 && !s[at].hasCommonNames() {
		t.file.note(fmt.Sprintf("line %d is taken as the header", s[at].line))
	}
	return s[at:], nil
}

// titleCouldBeHeader reports whether the file may be one column, whose cells hold the delimiter from the row at on.
func (s sample) titleCouldBeHeader(at int) bool {
	header, above := s[at], s[at-1]
	common, overData := header.hasCommonNames(), s.namesData(at)
	switch {
	case common && overData:
		return false
	case len(above.cells) == 1 && !header.afterGap && above.singleWords():
		return true
	case common || overData || s.numbersItsRows(at):
		return false
	}
	return s[0].surelyNames() && !header.afterGap || s[0].hasCommonNames() || header.prose() || at+1 == len(s) ||
		slices.ContainsFunc(header.cells, func(cell string) bool { return !slices.Contains([]kind{word, year, date}, kindOf(cell)) })
}

// rivalHeader returns a later row that is as likely to be the header as the row at, or 0. It is sure of one below a plain title.
func (s sample) rivalHeader(at int) (rival int, sure bool) {
	first := s[at]
	if s.numbersItsRows(at) {
		return 0, false
	}
	oneColumn, wellNamed := first.filled() == 1, first.hasCommonNames() && first.couldBeNames()
	// underTitles holds while each row so far has a phrase.
	underTitles := !first.singleWords() || first.prose()
	for i := at + 1; i < min(len(s), at+mostTitles); i++ {
		r, next := s[i], i == at+1
		// These are the three signs of a header. A gap sets a row apart only if the row below has none.
		apart, common, overData := r.afterGap && i+1 < len(s) && !s[i+1].afterGap, r.hasCommonNames(), s[at:].namesData(i-at)
		// Many values end as names do, such as build-host. Under a row that is written as names are, that is no sign.
		common = common && (!first.surelyNames() || r.filled() > first.filled() || r.isCommonName())
		switch {
		case !r.couldBeNames() || r.filled() < first.filled():
		case apart && common || apart && overData || common && overData:
			return i, oneColumn && underTitles && !wellNamed && (first.soundsLikeTitle() || r.isCommonName() && !first.mentionsCommonName())
		case wellNamed:
		case underTitles && (common || (next || oneColumn) && (apart || overData)),
			next && (common || first.soundsLikeTitle() || !first.surelyNames() && (overData || apart && oneColumn)),
			underTitles && r.singleWords() && oneColumn && (next || !first.couldBeNames() || r.surelyNames()),
			underTitles && r.singleWords() && next && r.surelyNames() && !r.prose() && (first.prose() || !first.couldBeNames()):
			rival = cmp.Or(rival, i)
		}
		underTitles = underTitles && !r.singleWords()
	}
	return rival, false
}

// namesData reports whether a row has a name above a column of numbers, dates, paths or the like, which starts only below it.
func (s sample) namesData(at int) bool {
	for column := range s[at].cells {
		below := s[at+1:].values(column)
		if !isName(s[at].cell(column)) || len(below) == 0 {
			continue
		}
		likeBelow := func(cell string) bool { return alike(cell, below[0]) }
		isPlainWord := func(cell string) bool { return kindOf(cell) == word && (len(below) == 1 || !likeBelow(cell)) }
		if !slices.ContainsFunc(below, isPlainWord) && !slices.ContainsFunc(s[:at+1].values(column), likeBelow) {
			return true
		}
	}
	return false
}

// looksLikeData reports whether a row has a cell like most of those below it, and nothing to mark it as a header.
func (s sample) looksLikeData(at int) bool {
	if s.startsListing(at) {
		return true
	}
	if s.numbersItsRows(at) || s[at].hasCommonNames() && s.namesData(at) {
		return false
	}
	for column := range s[at].cells {
		cell, below := s[at].cell(column), s[at+1:].values(column)
		like := len(slices.DeleteFunc(slices.Clone(below), func(other string) bool { return !alike(cell, other) }))
		if like > 0 && 2*like >= len(below) || at+1 == len(s) && kindOf(cell) != word && kindOf(cell) != year {
			return true
		}
	}
	return false
}

// startsListing reports whether a row is the folder that find prints before what is in it.
func (s sample) startsListing(at int) bool {
	folder := strings.TrimSuffix(s[at].cell(0), "/")
	outside := func(r row) bool { return !strings.HasPrefix(r.cell(0), folder+"/") }
	return len(s[at].cells) == 1 && folder != "path" && at+1 < len(s) && !slices.ContainsFunc(s[at+1:], outside)
}

// countsItsRows reports whether the first cells below a header go up by one, from 0 or 1.
func (s sample) countsItsRows() bool {
	first, _ := strconv.Atoi(s[1].cell(0))
	for i, r := range s[1:] {
		if first > 1 || r.cell(0) != strconv.Itoa(first+i) {
			return false
		}
	}
	return true
}

// values leaves out the cells that are empty, or say that they are.
func (s sample) values(column int) (cells []string) {
	for _, r := range s {
		if !isMissing(r.cell(column)) {
			cells = append(cells, r.cell(column))
		}
	}
	return cells
}
