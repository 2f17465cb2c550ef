package bench

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/muster/muster/client"
)

const (
	probeType = "bench-latency"
	probes    = 500
	// probeGap lets every process go idle again.
	probeGap = 5 * time.Millisecond
)

// latency returns two percentiles in milliseconds. The workers are on this machine, so their clock is ours.
func (r *run) latency(ctx context.Context) (p50, p99 float64, err error) {
	took := make([]float64, min(probes, r.Jobs))
	for i := range took {
		time.Sleep(probeGap)
		sent := time.Now()
		receipt, err := r.client.Submit(ctx, client.NewJob{Type: probeType, Payload: r.noise.payload(r.PayloadSize)})
		if err != nil {
			return 0, 0, err
		}
		job, err := r.client.Wait(ctx, receipt.ID)
		if err != nil {
			return 0, 0, err
		}
		var started time.Time
		if err := json.Unmarshal(job.Result, &started); err != nil {
			return 0, 0, err
		}
		took[i] = float64(started.Sub(sent).Microseconds()) / 1000
		r.Progress("latency", i+1, len(took))
	}
	slices.Sort(took)
	return took[len(took)/2], took[len(took)*99/100], nil
}
