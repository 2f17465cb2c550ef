package main

import (
	"fmt"
	"html"
	"slices"
)

// The chart has a panel of bars for each rate, two across.
const (
	panelWidth, labelWidth, barWidth = 420, 145, 190
	rowHeight, titleHeight           = 22, 44
)

const chartStyle = `text{font:13px system-ui,sans-serif;fill:#1f2328}.title{font-weight:600}
.page{fill:#fff}.bar{fill:#afb8c1}.first{fill:#0b7a6b}
@media(prefers-color-scheme:dark){text{fill:#e6edf3}.page{fill:#0d1117}.bar{fill:#484f58}.first{fill:#3fc1ae}}`

var charted = [...]*measure{drainMany, drain4K, drainSlow, submitBatches}

// drawChart leaves out those that were not measured in all that it shows.
func drawChart(results []*result) []byte {
	results = slices.DeleteFunc(slices.Clone(results), func(r *result) bool {
		return slices.ContainsFunc(charted[:], func(m *measure) bool { return r.rounds[0][m] == 0 })
	})
	panelHeight := titleHeight + rowHeight*len(results)
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" role="img">
<title>Jobs a second</title>
<style>%s</style>
<rect class="page" width="100%%" height="100%%"/>
`, 2*panelWidth, 2*panelHeight+12, chartStyle)
	for panel, m := range charted {
		svg = drawPanel(svg, m, results, panel%2*panelWidth+12, panel/2*panelHeight)
	}
	return append(svg, "</svg>\n"...)
}

func drawPanel(svg []byte, m *measure, results []*result, left, top int) []byte {
	most := 0.0
	for _, r := range results {
		most = max(most, m.over(r.rounds).median)
	}
	svg = fmt.Appendf(svg, `<text class="title" x="%d" y="%d">%s</text>`+"\n", left, top+30, m.title)
	for i, r := range results {
		median, y, class := m.over(r.rounds).median, top+titleHeight+i*rowHeight, "bar"
		width, label := int(median/most*barWidth+0.5), m.withUnit(median)
		if i == 0 {
			class = "first"
		}
		svg = fmt.Appendf(svg, `<text x="%d" y="%d">%s</text><rect class="%s" x="%d" y="%d" width="%d" height="15"/><text x="%d" y="%d">%s</text>`+"\n",
			left, y+12, html.EscapeString(r.name), class, left+labelWidth, y, width, left+labelWidth+width+6, y+12, label)
	}
	return svg
}
