package submitfile

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// A kind is what a cell looks like. All but a word are unlikely names for a column.
type kind int

const (
	word kind = iota
	year
	number
	date
	// An address is a path, a file's name, a URL, a host or a mailbox.
	address
	digest
)

var (
	kindPatterns = []*regexp.Regexp{
		year:    regexp.MustCompile(`^(19|20)\d\d$`),
		number:  regexp.MustCompile(`^[-+]?[$€£]?[.,]?\d[\d.,]*([eE][-+]?\d+)?%?$`),
		date:    regexp.MustCompile(`^\d{1,4}[-/:]\d\d?([-/:T ][\d:.+TZ/ -]*)?$`),
		address: regexp.MustCompile(`^(\S+://|[.~]*/|[A-Za-z]:\\)|^\S+@\S+$|^\S+/\S+/|[^\s.]\.[A-Za-z][A-Za-z0-9]{0,6}$|\.7z$`),
		digest:  regexp.MustCompile(`^[0-9a-fA-F-]{16,}$`),
	}
	digits    = regexp.MustCompile(`\d+`)
	totals    = regexp.MustCompile(`(?i)^(grand |sub)?totals?:?$`)
	titleWord = regexp.MustCompile(`(?i)\b(reports?|export(ed)?|generated|list|sheet\d*|table|summary|inventory|overview|our|my|(19|20)\d\d)\b`)
	// drawing matches what psql, mysql and Markdown put around a table.
	drawing    = regexp.MustCompile(`^([-+:|, ]*---[-+:|, ]*|\(\d+ rows?\))$`)
	rowNumber  = regexp.MustCompile(`^\d+$`)
	identifier = regexp.MustCompile(`^[a-z_][\w.-]*$`)
	wordsOf    = regexp.MustCompile(`\p{Lu}?\p{Ll}+|\p{Lu}+`)

	// commonNames end the names of many columns, and few titles or values.
	commonNames = strings.Fields(`id uuid key name filename username hostname path filepath file dir folder url uri link email address host
		sku code type status size count amount price date time title description text prompt value input output source src target dest image`)
	missingValues = []string{"", "-", "na", "n/a", "nan", "null", "none", "unknown"}
)

func kindOf(cell string) kind {
	cell = strings.TrimSpace(cell)
	for k := year; k <= digest; k++ {
		// A name such as user.id is no file.
		if kindPatterns[k].MatchString(cell) && (k != address || !identifier.MatchString(cell) || !endsInCommonName(cell)) {
			return k
		}
	}
	return word
}

// alike reports whether two cells are data of one kind, or words that differ only in their numbers, such as img1 and img2, or are in one folder.
func alike(a, b string) bool {
	if kindOf(a) != word {
		return kindOf(a) == kindOf(b)
	}
	if folder, _, found := strings.Cut(a, "/"); found && strings.HasPrefix(b, folder+"/") {
		return true
	}
	return digits.MatchString(a) && digits.ReplaceAllString(a, "0") == digits.ReplaceAllString(b, "0")
}

func isRowNumber(cell string) bool { return rowNumber.MatchString(cell) }

func isMissing(cell string) bool { return slices.Contains(missingValues, strings.ToLower(cell)) }

func isName(cell string) bool {
	return kindOf(cell) == word && !isMissing(cell) && len(strings.Fields(cell)) <= 3 &&
		strings.ContainsFunc(cell, unicode.IsLetter) && !strings.Contains(cell, "\n")
}

func endsInCommonName(cell string) bool {
	words := wordsOf.FindAllString(cell, -1)
	return len(words) > 0 && strings.HasSuffix(cell, words[len(words)-1]) && slices.Contains(commonNames, strings.ToLower(words[len(words)-1]))
}

// texts are the cells that are not empty.
func (r row) texts() (cells []string) {
	for i := range r.cells {
		if r.cell(i) != "" {
			cells = append(cells, r.cell(i))
		}
	}
	return cells
}

func (r row) summary() string { return strings.Join(r.texts(), ", ") }

func (r row) all(are func(cell string) bool) bool {
	return !slices.ContainsFunc(r.texts(), func(cell string) bool { return !are(cell) })
}

func (r row) couldBeNames() bool { return r.all(isName) }

func (r row) singleWords() bool {
	return r.all(func(cell string) bool { return !strings.Contains(cell, " ") })
}

// hasCommonNames reports whether at least half of the cells are names such as "path", "user_id" or "Full name".
func (r row) hasCommonNames() bool {
	common := slices.DeleteFunc(r.texts(), func(cell string) bool { return !isName(cell) || !endsInCommonName(cell) })
	return 2*len(common) >= r.filled()
}

// isCommonName reports whether the row is just one, such as "path" or "user_id".
func (r row) isCommonName() bool {
	name := strings.ToLower(r.summary())
	return r.filled() == 1 && slices.Contains(commonNames, name[strings.LastIndex(name, "_")+1:])
}

func (r row) mentionsCommonName() bool {
	return slices.ContainsFunc(strings.Fields(strings.ToLower(r.summary())), func(word string) bool { return slices.Contains(commonNames, word) })
}

// surelyNames reports whether the cells are written as names are, and titles are not.
func (r row) surelyNames() bool {
	return r.hasCommonNames() || r.couldBeNames() && r.all(identifier.MatchString)
}

func (r row) soundsLikeTitle() bool {
	return r.filled() == 1 && !r.surelyNames() && titleWord.MatchString(r.summary())
}

// prose reports whether a space follows each delimiter.
func (r row) prose() bool {
	return len(r.cells) > 1 && !slices.ContainsFunc(r.cells[1:], func(cell string) bool { return !strings.HasPrefix(cell, " ") })
}
