// Package gpu finds a machine's NVIDIA devices.
package gpu

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/internal/limits"
)

const patience = 30 * time.Second

// Find returns the devices that nvidia-smi lists and $CUDA_VISIBLE_DEVICES allows. With no nvidia-smi there are none.
func Find(ctx context.Context) (devices []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	output, err := exec.CommandContext(ctx, "nvidia-smi", "--query-gpu=index,uuid", "--format=csv,noheader").Output()
	if errors.Is(err, exec.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("nvidia-smi: %w: %.200s", err, bytes.TrimSpace(output))
	}
	visible, limited := os.LookupEnv("CUDA_VISIBLE_DEVICES")
	for line := range strings.Lines(string(output)) {
		index, uuid, _ := strings.Cut(strings.TrimSpace(line), ", ")
		// CUDA takes the start of a UUID for the whole.
		names := func(name string) bool {
			return name == index || strings.HasPrefix(name, "GPU-") && strings.HasPrefix(uuid, name)
		}
		if index != "" && (!limited || slices.ContainsFunc(strings.Split(strings.ReplaceAll(visible, " ", ""), ","), names)) {
			devices = append(devices, index)
		}
	}
	if err := limits.CheckGPUs(devices); err != nil {
		return nil, fmt.Errorf("nvidia-smi: %w", err)
	}
	return devices, nil
}
