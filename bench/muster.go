package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"strings"
)

// musterReport is the part of `muster bench --json` that peers have too.
type musterReport struct {
	Submit       float64 `json:"submit_per_second"`
	SubmitSingly float64 `json:"single_submit_per_second"`
	Drain        float64 `json:"drain_per_second"`
	P50          float64 `json:"latency_p50_ms"`
	P99          float64 `json:"latency_p99_ms"`
}

func measureMuster(binary string) func(context.Context, string, int) (figures, error) {
	return func(ctx context.Context, dir string, jobs int) (figures, error) {
		run := func(slots int) (report musterReport, err error) {
			cmd := exec.CommandContext(ctx, binary, "bench", "--json", fmt.Sprint("--jobs=", jobs), fmt.Sprint("--slots=", slots))
			var complaints strings.Builder
			cmd.Dir, cmd.Stderr = dir, &complaints
			output, err := cmd.Output()
			if err != nil {
				return report, fmt.Errorf("%w: %s", err, &complaints)
			}
			err = json.Unmarshal(output, &report)
			return report, err
		}
		many, manyErr := run(manySlots)
		few, fewErr := run(fewSlots)
		return figures{many.Drain, few.Drain, many.Submit, many.SubmitSingly, few.P50, few.P99, 0}, errors.Join(manyErr, fewErr)
	}
}
