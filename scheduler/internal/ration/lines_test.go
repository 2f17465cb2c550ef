package ration

import (
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestACallersTasksKeepTheirOrderAndHoldUpNobodyElse(t *testing.T) {
	var lines Lines
	release, done := make(chan struct{}), make(chan int)
	lines.Add("a", func() { <-release })
	for i := range 100 {
		lines.Add("a", func() { done <- i })
	}
	lines.Add("b", func() { done <- -1 })
	expect.Equal(t, expect.Receive(t, done), -1)
	close(release)
	for i := range 100 {
		expect.Equal(t, expect.Receive(t, done), i)
	}
	expect.Eventually(t, "nothing is kept of either", func() bool {
		lines.mu.Lock()
		defer lines.mu.Unlock()
		return len(lines.waiting) == 0
	})
}
