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
	title string
	unit  unit
}

type unit string

const (
	perSecond unit = "/s"
	megabytes unit = " MB/s"
	percent   unit = "%"
	millis    unit = " ms"
)

// figures leaves out a measure that does not apply.
type figures map[*measure]float64

var (
	drainMany     = &measure{"Drain, 2,000 slots", perSecond}
	drainFew      = &measure{"Drain, 100 slots", perSecond}
	drainSlow     = &measure{"Drain, 8 slots, slow disk", perSecond}
	drain4K       = &measure{"Drain, payloads of 4 KB", perSecond}
	drain64K      = &measure{"Drain, payloads of 64 KB", perSecond}
	flow          = &measure{"First submit to last completion", perSecond}
	submitBatches = &measure{"Submit in batches of 1,000", perSecond}
	submitSingly  = &measure{"Submit singly, 64 at a time", perSecond}
	submit4K      = &measure{"Submit payloads of 4 KB", megabytes}
	submit64K     = &measure{"Submit payloads of 64 KB", megabytes}
	busy          = &measure{"Use of 100 slots by jobs of 10 ms", percent}
	busySlow      = &measure{"The same, slow disk", percent}
	busyFar       = &measure{"The same, slow disk and far worker", percent}
	latencyP50    = &measure{"Submit to start, median", millis}
	latencyP99    = &measure{"Submit to start, p99", millis}
	drainPython   = &measure{"Drain in Python, 8 processes", perSecond}

	measures = []*measure{
		drainMany, drainFew, drainSlow, drain4K, drain64K, flow, submitBatches, submitSingly, submit4K, submit64K, busy, busySlow, busyFar, latencyP50, latencyP99, drainPython,
	}
)

// A spread is a measure over all rounds.
type spread struct{ least, median, most float64 }

func (m *measure) over(rounds []figures) spread {
	var values []float64
	for _, f := range rounds {
		values = append(values, f[m])
	}
	slices.Sort(values)
	n := len(values)
	return spread{values[0], (values[(n-1)/2] + values[n/2]) / 2, values[n-1]}
}

func (m *measure) number(value float64) string {
	switch {
	case m.unit == millis:
		return fmt.Sprintf("%.2f", value)
	case m.unit == perSecond && value >= 1000:
		value = math.Round(value/100) * 100
	}
	return humanize.Comma(int64(math.Round(value)))
}

func (m *measure) withUnit(value float64) string { return m.number(value) + string(m.unit) }

// lead is how many times better the first is.
func (m *measure) lead(first, other spread) float64 {
	if m.unit == millis {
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
