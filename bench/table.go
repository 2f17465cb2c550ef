package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

// A measure is one of the figures.
type measure struct {
	title  string
	of     func(figures) float64
	isTime bool
}

var measures = []measure{
	{"Drain, 2,000 slots", func(f figures) float64 { return f.drainMany }, false},
	{"Drain, 100 slots", func(f figures) float64 { return f.drainFew }, false},
	{"Submit in batches of 1,000", func(f figures) float64 { return f.submitBatches }, false},
	{"Submit singly, 64 goroutines", func(f figures) float64 { return f.submitSingly }, false},
	{"Submit to start, median", func(f figures) float64 { return f.latencyP50 }, true},
	{"Submit to start, p99", func(f figures) float64 { return f.latencyP99 }, true},
	{"Drain in Python, 8 processes", func(f figures) float64 { return f.drainPython }, false},
}

// A spread is a measure over all rounds.
type spread struct{ least, median, most float64 }

func (m measure) over(rounds []figures) spread {
	var values []float64
	for _, f := range rounds {
		values = append(values, m.of(f))
	}
	slices.Sort(values)
	n := len(values)
	return spread{values[0], (values[(n-1)/2] + values[n/2]) / 2, values[n-1]}
}

func (m measure) number(value float64) string {
	if m.isTime {
		return fmt.Sprintf("%.2f", value)
	}
	return humanize.Comma(int64(math.Round(value/100) * 100))
}

func (m measure) withUnit(value float64) string {
	if m.isTime {
		return m.number(value) + " ms"
	}
	return m.number(value) + "/s"
}

// lead is how many times better the first is.
func (m measure) lead(first, other spread) float64 {
	if m.isTime {
		return other.median / first.median
	}
	return first.median / other.median
}

// printTable prints Markdown.
func printTable(to io.Writer, results []*result) {
	fmt.Fprintf(to, "| Measure | Queue | Median of %d | Least to most | %s's lead |\n|%s\n", len(results[0].rounds), results[0].name, strings.Repeat("---|", 5))
	for _, m := range measures {
		var first spread
		title := m.title
		for _, r := range results {
			s, lead := m.over(r.rounds), ""
			if s.median == 0 {
				continue
			}
			if first.median == 0 {
				first = s
			} else {
				lead = fmt.Sprintf("%.1f×", m.lead(first, s))
			}
			fmt.Fprintf(to, "| %s | %s | %s | %s to %s | %s |\n", title, r.name, m.withUnit(s.median), m.number(s.least), m.number(s.most), lead)
			title = ""
		}
	}
}
