// Package gpu finds a machine's NVIDIA devices.
package gpu

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/internal/limits"
)

const patience = 30 * time.Second

// A device is a whole GPU, or one of the parts into which MIG has split one.
type device struct {
	// These are of the GPU.
	index, uuid string
	// These are of the part, if it is one.
	partIndex, partUUID string
}

// name is what CUDA takes. It knows a part only by its UUID.
func (d device) name() string { return cmp.Or(d.partUUID, d.index) }

// isNamed goes by CUDA, which takes the start of a UUID for the whole. A GPU's name stands for all its parts.
func (d device) isNamed(name string) bool {
	return name == d.index || strings.HasPrefix(name, "GPU-") && strings.HasPrefix(d.uuid, name) ||
		d.partUUID != "" && (name == d.index+":"+d.partIndex || strings.HasPrefix(name, "MIG-") && strings.HasPrefix(d.partUUID, name))
}

// Find returns the devices that nvidia-smi lists and $CUDA_VISIBLE_DEVICES allows. With no
// nvidia-smi there are none. If that variable names others too, it also returns an error.
func Find(ctx context.Context) (names []string, err error) {
	devices, err := list(ctx)
	if err != nil {
		return nil, err
	}
	var unknown []string
	if visible, limited := os.LookupEnv("CUDA_VISIBLE_DEVICES"); limited {
		devices, unknown = choose(devices, visible)
	}
	for _, d := range devices {
		names = append(names, d.name())
	}
	if err := limits.CheckGPUs(names); err != nil {
		return nil, fmt.Errorf("nvidia-smi: %w", err)
	}
	if len(unknown) > 0 {
		err = fmt.Errorf("CUDA_VISIBLE_DEVICES has %s, which nvidia-smi -L does not list", strings.Join(unknown, ", "))
	}
	return names, err
}

func choose(devices []device, visible string) (chosen []device, unknown []string) {
	names := strings.Split(strings.ReplaceAll(visible, " ", ""), ",")
	for _, name := range names {
		// These are the usual ways to ask for none.
		none := slices.Contains([]string{"", "-1", "none", "NoDevFiles"}, name)
		if !none && !slices.ContainsFunc(devices, func(d device) bool { return d.isNamed(name) }) {
			unknown = append(unknown, name)
		}
	}
	return slices.DeleteFunc(devices, func(d device) bool { return !slices.ContainsFunc(names, d.isNamed) }), unknown
}

// list prefers -L, which alone has MIG devices. That is meant for people, so the query stands in if its form changes.
func list(ctx context.Context) ([]device, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	output, err := exec.CommandContext(ctx, "nvidia-smi", "-L").Output()
	if errors.Is(err, exec.ErrNotFound) {
		return nil, nil
	}
	if devices := parseListing(string(output)); err == nil && len(devices) > 0 {
		return devices, nil
	}
	if output, err = exec.CommandContext(ctx, "nvidia-smi", "--query-gpu=index,uuid", "--format=csv,noheader").Output(); err != nil {
		return nil, fmt.Errorf("nvidia-smi: %w: %.200s", err, bytes.TrimSpace(output))
	}
	var devices []device
	for line := range strings.Lines(string(output)) {
		if index, uuid, _ := strings.Cut(strings.TrimSpace(line), ", "); index != "" {
			devices = append(devices, device{index: index, uuid: uuid})
		}
	}
	return devices, nil
}

var (
	listedGPU  = regexp.MustCompile(`^GPU (\d+): .*\(UUID: ([^)\s]+)\)`)
	listedPart = regexp.MustCompile(`^\s+MIG .*Device +(\d+): +\(UUID: (MIG-[^)\s]+)\)`)
)

// parseListing gives a split GPU's parts in its place, since it cannot be used whole.
func parseListing(text string) (devices []device) {
	for line := range strings.Lines(text) {
		if found := listedGPU.FindStringSubmatch(line); found != nil {
			devices = append(devices, device{index: found[1], uuid: found[2]})
		} else if found := listedPart.FindStringSubmatch(line); found != nil && len(devices) > 0 {
			part := devices[len(devices)-1]
			if part.partUUID == "" {
				devices = devices[:len(devices)-1]
			}
			part.partIndex, part.partUUID = found[1], found[2]
			devices = append(devices, part)
		}
	}
	return devices
}
