package main

import (
	"strings"
	"testing"
)

func TestTableGivesMediansSpreadsAndLeads(t *testing.T) {
	var table strings.Builder
	printTable(&table, []*result{
		{contender{name: "A"}, []figures{{drainMany: 9000, latencyP50: 1}, {drainMany: 3000, latencyP50: 1}, {drainMany: 6000, latencyP50: 1}}},
		{contender{name: "B"}, []figures{{drainMany: 2000, latencyP50: 4}, {drainMany: 2000, latencyP50: 5}, {drainMany: 1000, latencyP50: 3}}},
	})
	want := `| Measure | Queue | Median of 3 | Least to most | A's lead |
|---|---|---|---|---|
| Drain, 2,000 slots | A | 6,000/s | 3,000 to 9,000 |  |
|  | B | 2,000/s | 1,000 to 2,000 | 3.0× |
| Submit to start, median | A | 1.00 ms | 1.00 to 1.00 |  |
|  | B | 4.00 ms | 3.00 to 5.00 | 4.0× |
`
	if table.String() != want {
		t.Errorf("got\n%s\nwant\n%s", &table, want)
	}
}
