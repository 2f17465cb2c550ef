package spelling

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/subjects"
)

var (
	cpusPattern   = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)(m?)$`)
	memoryPattern = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)[ \x{a0}]*([kmgt]i?b?|b|)$`)
)

// CPUs reads a number of CPUs, such as 2.5, or thousandths as Kubernetes writes them: 500m.
func CPUs(text string) (float64, error) {
	parts := cpusPattern.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil {
		return 0, fmt.Errorf("%.80q is not a number of CPUs, such as 2 or 0.5", text)
	}
	n, _ := strconv.ParseFloat(parts[1], 64) // One that is too large comes as infinity.
	if parts[2] == "m" {
		n /= 1000
	}
	return n, CheckCPUs(n)
}

// FormatCPUs writes what CPUs reads.
func FormatCPUs(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }

// CheckCPUs returns an error unless a job can ask for that many, or a worker have them.
func CheckCPUs(n float64) error {
	if math.IsNaN(n) || n != 0 && n < 0.001 || n > limits.CPUs {
		return fmt.Errorf("%g is not a number of CPUs: give 0, or from 0.001 to %d", n, limits.CPUs)
	}
	return nil
}

// leastBareMemory is the least that a number with no unit can be. Whoever writes less means a larger unit than bytes.
const leastBareMemory = 1 << 20

// Memory reads a size in bytes. 16GiB and 16Gi are binary, and so is 16G, as for Docker, Slurm and systemd. 16GB is decimal.
func Memory(text string) (uint64, error) {
	// The library would drop a comma, and so read 1,5GiB as 15GiB.
	parts := memoryPattern.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if parts == nil {
		return 0, fmt.Errorf("%.80q is not a size, such as 512MiB or 1.5GiB", text)
	}
	number, unit := parts[1], parts[2]
	if len(unit) == 1 && unit != "b" {
		unit += "ib"
	}
	// It would also round 4.1GB down to 4099999999, so it gives only the unit.
	each, _ := humanize.ParseBytes("1" + unit)
	n, _ := strconv.ParseFloat(number, 64) // As in CPUs.
	bytes := math.Round(n * float64(each))
	switch {
	case bytes > limits.Memory:
		return 0, fmt.Errorf("%.80s of memory is over the limit of %s", text, FormatMemory(limits.Memory))
	case n > 0 && unit == "" && bytes < leastBareMemory:
		return 0, fmt.Errorf("%s has no unit, and would mean bytes: write %[1]sMiB or %[1]sGiB", limits.Clip(number, 80))
	case n > 0 && bytes == 0:
		return 0, fmt.Errorf("%.80s is less than a byte", text)
	}
	return uint64(bytes), nil
}

// CheckMemory returns an error unless a job can ask for that much, or a worker have it.
func CheckMemory(bytes uint64) error {
	if bytes > limits.Memory {
		return fmt.Errorf("%s of memory is over the limit of %s", FormatMemory(bytes), FormatMemory(limits.Memory))
	}
	return nil
}

var memoryUnits = []struct {
	name string
	size uint64
}{{"TiB", 1 << 40}, {"GiB", 1 << 30}, {"TB", 1e12}, {"GB", 1e9}, {"MiB", 1 << 20}, {"MB", 1e6}, {"KiB", 1 << 10}}

// FormatMemory writes a size exactly, so that Memory reads the same back.
func FormatMemory(bytes uint64) string {
	if bytes == 0 {
		return "0"
	}
	for _, unit := range memoryUnits {
		if bytes%unit.size == 0 {
			return fmt.Sprint(bytes/unit.size, unit.name)
		}
	}
	return fmt.Sprint(bytes, "B")
}

// RoughMemory writes a size to about three digits.
func RoughMemory(bytes uint64) string {
	size, units := float64(bytes), []string{"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"}
	for ; size >= 1024; size /= 1024 {
		units = units[1:]
	}
	digits := 1
	if size < 10 {
		digits = 2
	}
	scale := math.Pow10(digits)
	return humanize.Ftoa(math.Round(size*scale)/scale) + units[0]
}

// Resources reads named amounts, such as licence=1,disk=200, or a JSON object of them.
func Resources(text string) (map[string]uint32, error) {
	if strings.HasPrefix(strings.TrimSpace(text), "{") {
		return resourcesInJSON(text)
	}
	amounts := map[string]uint32{}
	for pair := range strings.SplitSeq(text, ",") {
		name, number, _ := strings.Cut(pair, "=")
		n, err := strconv.ParseUint(strings.TrimSpace(number), 10, 32)
		if err != nil {
			return nil, fmt.Errorf("%.80q is not NAME=N with a whole number from 0 to %d, such as licence=1", pair, limits.Amount)
		}
		name = strings.TrimSpace(name)
		if _, twice := amounts[name]; twice {
			return nil, fmt.Errorf("the resource %.80q is given twice", name)
		}
		amounts[name] = uint32(n)
	}
	return amounts, CheckResources(amounts)
}

func resourcesInJSON(text string) (map[string]uint32, error) {
	var object map[string]json.RawMessage
	if json.Unmarshal([]byte(text), &object) != nil {
		return nil, fmt.Errorf("%.80q is not a JSON object: write it as licence=1,disk=200", text)
	}
	amounts := map[string]uint32{}
	for _, name := range slices.Sorted(maps.Keys(object)) {
		n, err := strconv.ParseUint(strings.Trim(string(object[name]), `"`), 10, 32)
		if err != nil {
			return nil, fmt.Errorf("the resource %.80q takes a whole number from 0 to %d, and not %.80s", name, limits.Amount, object[name])
		}
		amounts[name] = uint32(n)
	}
	return amounts, CheckResources(amounts)
}

// CheckResources returns an error unless a job can ask for these, or a worker have them.
func CheckResources(amounts map[string]uint32) error {
	if len(amounts) > limits.Resources {
		return fmt.Errorf("there are %d named resources, over the limit of %d", len(amounts), limits.Resources)
	}
	for name, n := range amounts {
		if err := subjects.CheckName("resource", name); err != nil {
			return err
		}
		switch plural := strings.TrimSuffix(strings.ToLower(name), "s") + "s"; {
		case plural == "memorys":
			return fmt.Errorf("%q cannot be a named resource: give it as memory", name)
		case plural == "cpus" || plural == "gpus" || plural == "slots" || plural == "nodes":
			return fmt.Errorf("%q cannot be a named resource: give it as %s", name, plural)
		case n > limits.Amount:
			return fmt.Errorf("%s=%d is over the limit of %d", name, n, limits.Amount)
		}
	}
	return nil
}

// FormatResources writes what Resources reads.
func FormatResources(amounts map[string]uint32) string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(amounts)) {
		pairs = append(pairs, fmt.Sprint(name, "=", amounts[name]))
	}
	return strings.Join(pairs, ",")
}
