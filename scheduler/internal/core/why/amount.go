package why

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/resource"
)

// Need spells what a job takes, such as "2 workers with 4 GPUs and 16GiB of memory each".
func Need(need *placement.Need) string {
	var parts []string
	for name, n := range need.Each.All {
		if name != resource.Slots && name != resource.ServiceSlots {
			parts = append(parts, amount(name, n))
		}
	}
	text, last := spelling.Count(need.Workers(), "worker"), len(parts)-1
	switch {
	case last < 0:
		return text
	case last == 0:
		text += " with " + parts[0]
	default:
		text += " with " + strings.Join(parts[:last], ", ") + " and " + parts[last]
	}
	if need.Nodes > 1 {
		text += " each"
	}
	return text
}

// number spells an amount without saying of what.
func number(name resource.Name, n int64) string {
	switch name {
	case resource.CPUs:
		return strconv.FormatFloat(resource.WholeCPUs(n), 'f', -1, 64)
	case resource.Memory:
		if exact := spelling.FormatMemory(uint64(n)); len(exact) <= len("9999MiB") {
			return exact
		}
		return spelling.RoughMemory(uint64(n))
	}
	return strconv.FormatInt(n, 10)
}

func amount(name resource.Name, n int64) string {
	text := number(name, n)
	noun, counted := map[resource.Name]string{resource.Slots: "slot", resource.ServiceSlots: "service", resource.GPUs: "GPU", resource.CPUs: "CPU"}[name]
	switch {
	case name == resource.Memory:
		return text + " of memory"
	case !counted:
		return fmt.Sprint(name, "=", text)
	case text == "1":
		return "1 " + noun
	}
	return text + " " + noun + "s"
}

func shortage(w *placement.Worker, s resource.Shortage) string {
	if s.Resource == resource.Slots || s.Resource == resource.ServiceSlots {
		return w.ID + " has no slot free"
	}
	return fmt.Sprintf("%s has %s free of %s", w.ID, number(s.Resource, s.Free()), amount(s.Resource, s.Capacity))
}

// flag is how a worker is given a resource.
func flag(name resource.Name) string {
	switch name {
	case resource.CPUs:
		return "--cpus"
	case resource.Memory:
		return "--memory"
	}
	return fmt.Sprint("--resource ", name, "=N")
}
