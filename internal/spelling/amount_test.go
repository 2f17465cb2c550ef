package spelling

import (
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestCPUsInTheirUsualSpellings(t *testing.T) {
	for text, want := range map[string]float64{"2": 2, "2.5": 2.5, ".5": 0.5, "500m": 0.5, "1m": 0.001, "0": 0} {
		expect.Equal(t, expect.Must(CPUs(text)), want)
	}
	for _, text := range []string{"", "two", "2,5", "-1", "-0", "NaN", "Inf", "0x1p2", "0.0001", "100001", strings.Repeat("9", 400)} {
		_, err := CPUs(text)
		expect.Error(t, err, nil, "not a number of CPUs")
	}
}

func TestMemoryInItsUsualSpellings(t *testing.T) {
	for text, want := range map[string]string{
		"16GiB": "16GiB", "16Gi": "16GiB", "16G": "16GiB", "16g": "16GiB", "16 gib": "16GiB", "16\u00a0GiB": "16GiB", "16GB": "16GB", "512m": "512MiB",
		"1.5GiB": "1536MiB", "4.1GB": "4100MB", "17179869184": "16GiB", "512B": "512B", "0": "0", "0GiB": "0", "512TiB": "512TiB",
	} {
		expect.Equal(t, FormatMemory(expect.Must(Memory(text))), want)
	}
	for text, cause := range map[string]string{
		"16": "write 16MiB or 16GiB", "0.5": "0.5GiB", "16384": "no unit", "1,5GiB": "not a size", "-1GiB": "not a size", "": "not a size", "16 gigs": "not a size",
		"0.1B": "less than a byte", "513TiB": "over the limit", "99999999999999TiB": "over the limit",
	} {
		_, err := Memory(text)
		expect.Error(t, err, nil, cause)
	}
}

func TestMemoryIsRoundedForReading(t *testing.T) {
	for bytes, want := range map[uint64]string{0: "0B", 1000: "1000B", 1<<31 - 1: "2GiB", 16e9: "14.9GiB", 1_500_000: "1.43MiB", 100 << 20: "100MiB", 1<<64 - 1: "16EiB"} {
		expect.Equal(t, RoughMemory(bytes), want)
	}
}

func TestNamedResourcesAsPairsOrAsJSON(t *testing.T) {
	for _, text := range []string{"licence=1,disk=0", " disk = 0 , licence = 1", `{"licence": 1, "disk": "0"}`} {
		expect.Equal(t, FormatResources(expect.Must(Resources(text))), "disk=0,licence=1")
	}
	for text, cause := range map[string]string{
		"licence": "NAME=N", "licence=1.5": "whole number", "licence=-1": "whole number", "a=1,a=2": "given twice", "=1": "resource", "a b=1": "resource",
		"GPU=1": "give it as gpus", "memory=1": "give it as memory", "a=1000000001": "over the limit",
		"{licence: 1}": "write it as licence=1", `{"a": null}`: "whole number", `{"a": [1]}`: "whole number", `{"a=1,b": 1}`: "resource",
	} {
		_, err := Resources(text)
		expect.Error(t, err, nil, cause)
	}
}
