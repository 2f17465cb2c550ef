package spelling

import (
	"fmt"
)

// Count writes a number with its noun, such as "1 job" or "2 jobs".
func Count[N int | uint32 | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
