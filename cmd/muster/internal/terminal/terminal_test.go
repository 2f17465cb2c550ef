package terminal

import (
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestUsersTextCannotBreakARowOrSteerTheTerminal(t *testing.T) {
	var out strings.Builder
	NewTable(&out, "A", "B").Row("a\tb\n", "\x1b[2Jé\u202e")
	expect.Equal(t, out.String(), `a\tb\n`+"\t"+`\x1b[2Jé\u202e`+"\n")
}

func TestTableAlignsWideCharacters(t *testing.T) {
	var out strings.Builder
	table := NewTable(&out, "A", "B")
	table.width = 80
	table.Row("日本", "x")
	table.Flush()
	expect.Equal(t, out.String(), "A     B\n日本  x\n")
}

func TestGraphDrawsEachEdge(t *testing.T) {
	rows := Graph([]Node{{"top", nil}, {"left", []string{"top"}}, {"right", []string{"top"}}, {"bottom", []string{"left", "right"}}, {"alone", nil}})
	expect.Equal(t, strings.Join(rows, "|"), "●  |├─●|● │|●─╯|●  ")
}
