package terminal

import (
	"slices"
	"strings"
)

// A Node is one row of a graph. It comes after those that it needs.
type Node struct {
	Name  string
	Needs []string
}

// The sides of a cell that a line touches.
const (
	up = 1 << iota
	down
	across
)

// Graph draws a row for each node. A node's line runs down its own column, and
// turns into each row that needs it.
func Graph(nodes []Node) []string {
	lastUse := map[string]int{}
	for row, node := range nodes {
		for _, need := range node.Needs {
			lastUse[need] = row
		}
	}
	// columns holds the name whose line runs down each, or "".
	var columns []string
	rows := make([]string, len(nodes))
	for row, node := range nodes {
		cells := make([]int, len(columns))
		own := -1
		for i, name := range columns {
			needed := name != "" && slices.Contains(node.Needs, name)
			switch {
			case needed && lastUse[name] == row:
				if cells[i], columns[i] = up|across, ""; own < 0 {
					own = i
				}
			case needed:
				cells[i] = up | down | across
			case name != "":
				cells[i] = up | down
			}
		}
		if own < 0 {
			if own = slices.Index(cells, 0); own < 0 {
				own, cells, columns = len(cells), append(cells, 0), append(columns, "")
			}
		}
		if lastUse[node.Name] > row {
			columns[own] = node.Name
		}
		cells[own] |= across
		rows[row] = drawRow(cells, own)
	}
	width := 2*len(columns) - 1
	for i, row := range rows {
		rows[i] += strings.Repeat(" ", width-len([]rune(row)))
	}
	return rows
}

func drawRow(cells []int, own int) string {
	first, last := slices.IndexFunc(cells, func(cell int) bool { return cell&across != 0 }), own
	for i, cell := range cells {
		if cell&across != 0 {
			last = i
		}
	}
	var row []rune
	for i, cell := range cells {
		// Each has the forms for the left end, the middle and the right end of the row's line.
		forms := map[int]string{0: "───", up | down: "│││", up | across: "╰┴╯", up | down | across: "├┼┤"}[cell]
		switch {
		case i == own:
			row = append(row, '●')
		case cell == 0 && (i < first || i > last):
			row = append(row, ' ')
		case i == first:
			row = append(row, []rune(forms)[0])
		case i == last:
			row = append(row, []rune(forms)[2])
		default:
			row = append(row, []rune(forms)[1])
		}
		if first <= i && i < last {
			row = append(row, '─')
		} else {
			row = append(row, ' ')
		}
	}
	return string(row[:len(row)-1])
}
