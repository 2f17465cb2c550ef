package api

import (
	"cmp"
	"fmt"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

// CheckResources returns an error unless a job can ask for these amounts, or a worker have them.
func CheckResources(r *pb.Resources) error {
	return cmp.Or(spelling.CheckCPUs(r.GetCpus()), spelling.CheckMemory(r.GetMemory()), spelling.CheckResources(r.GetNamed()))
}

// NamedToProto converts named resources from the form that the libraries have.
func NamedToProto(amounts map[string]int) (map[string]uint32, error) {
	if len(amounts) == 0 {
		return nil, nil
	}
	named := make(map[string]uint32, len(amounts))
	for name, n := range amounts {
		if n < 0 || n > limits.Amount {
			return nil, fmt.Errorf("the resource %.80q takes a whole number from 0 to %d, and not %d", name, limits.Amount, n)
		}
		named[name] = uint32(n)
	}
	return named, nil
}

// NamedFromProto is the reverse of NamedToProto.
func NamedFromProto(named map[string]uint32) map[string]int {
	if len(named) == 0 {
		return nil
	}
	amounts := make(map[string]int, len(named))
	for name, n := range named {
		amounts[name] = int(n)
	}
	return amounts
}

// IsPlausible reports whether a program can have used this. A worker can send anything, and JSON has no NaN.
func IsPlausible(usage *pb.Usage) bool {
	const leastSeconds, mostSeconds = 1e-6, 1e15
	seconds := usage.GetCpuSeconds()
	return usage.GetPeakMemory() <= limits.Memory && (seconds == 0 || seconds >= leastSeconds && seconds <= mostSeconds)
}
