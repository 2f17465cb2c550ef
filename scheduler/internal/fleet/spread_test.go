package fleet

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func moves(before, after map[string]string) (n int) {
	for queue := range after {
		if before[queue] != after[queue] {
			n++
		}
	}
	return n
}

func TestSpreadIsEvenAndMovesAsFewAsCanBe(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for queues := 1; queues < 30; queues++ {
		owners := map[string]string{}
		for i := range queues {
			owners[fmt.Sprint("q", i)] = ""
		}
		admins := []string{"first"}
		owners = spread(admins, owners)
		for step := range 50 {
			least := 0
			if len(admins) > 1 && random.IntN(2) == 0 {
				gone := random.IntN(len(admins))
				least = len(slices.DeleteFunc(slices.Collect(maps.Values(owners)), func(a string) bool { return a != admins[gone] }))
				admins = slices.Delete(admins, gone, gone+1)
			} else {
				admins = append(admins, fmt.Sprint(random.IntN(1000), "-", step))
				least = queues / len(admins)
			}
			targets := spread(admins, owners)
			expect.Equal(t, moves(owners, targets), least)
			expect.Equal(t, moves(targets, spread(admins, targets)), 0)
			counts := make([]int, len(admins))
			for _, admin := range targets {
				counts[slices.Index(admins, admin)]++
			}
			expect.Equal(t, slices.Max(counts)-slices.Min(counts) <= 1, true)
			owners = targets
		}
	}
}
