package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	pb "github.com/muster/muster/proto/muster/v1"
)

// amounts are what a job asks for, or a worker offers. As in the libraries, 0 leaves
// CPUs and memory to the default, and a negative number is none.
type amounts struct {
	cpus   float64
	memory int64
	named  map[string]int
}

// parseAmounts reads --cpus, --memory and --resource.
func parseAmounts(c *cli.Context) (a amounts, _ error) {
	if c.IsSet("cpus") {
		cpus, err := spelling.CPUs(c.String("cpus"))
		if a.cpus = cmp.Or(cpus, -1); err != nil {
			return a, usage("--cpus: %v", err)
		}
	}
	if c.IsSet("memory") {
		memory, err := spelling.Memory(c.String("memory"))
		if a.memory = cmp.Or(int64(memory), -1); err != nil {
			return a, usage("--memory: %v", err)
		}
	}
	if c.IsSet("resource") {
		named, err := spelling.Resources(strings.Join(c.StringSlice("resource"), ","))
		if a.named = api.NamedFromProto(named); err != nil {
			return a, usage("--resource: %v", err)
		}
	}
	return a, nil
}

// String writes "2.5 CPUs, 16GiB of memory, licence=1", without what was not asked for.
func (a amounts) String() string {
	var parts []string
	if a.cpus == 1 {
		parts = append(parts, "1 CPU")
	} else if a.cpus > 0 {
		parts = append(parts, spelling.FormatCPUs(a.cpus)+" CPUs")
	}
	if a.memory > 0 {
		parts = append(parts, spelling.RoughMemory(uint64(a.memory))+" of memory")
	}
	for _, name := range slices.Sorted(maps.Keys(a.named)) {
		parts = append(parts, fmt.Sprint(name, "=", a.named[name]))
	}
	return strings.Join(parts, ", ")
}

func describeUsage(a client.Attempt) string {
	var parts []string
	if a.CPUSeconds > 0 {
		text := spelling.Roughly(max(time.Duration(a.CPUSeconds*float64(time.Second)), time.Millisecond)) + " of CPU time"
		// A shorter attempt is mostly the time that it takes to start.
		if took := a.FinishedAt.Sub(a.StartedAt); took >= time.Second {
			text += fmt.Sprintf(" (%.2f CPUs on average)", a.CPUSeconds/took.Seconds())
		}
		parts = append(parts, text)
	}
	if a.PeakMemory > 0 {
		parts = append(parts, spelling.RoughMemory(uint64(a.PeakMemory))+" of memory at the peak")
	}
	return strings.Join(parts, ", ")
}

// cpusOf, memoryOf and namedOf write what is set aside of what a worker has, as in "2.5/8".
func cpusOf(requested, capacity *pb.Resources) string {
	return spelling.FormatCPUs(requested.GetCpus()) + "/" + spelling.FormatCPUs(capacity.GetCpus())
}

func memoryOf(requested, capacity *pb.Resources) string {
	return memoryCell(requested) + "/" + memoryCell(capacity)
}

func namedOf(requested, capacity *pb.Resources) string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(capacity.GetNamed())) {
		pairs = append(pairs, fmt.Sprintf("%s=%d/%d", name, requested.GetNamed()[name], capacity.Named[name]))
	}
	return strings.Join(pairs, ",")
}

func memoryCell(r *pb.Resources) string {
	if r.GetMemory() == 0 {
		return "0"
	}
	return spelling.RoughMemory(r.Memory)
}
