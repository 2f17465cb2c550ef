// Package seaweedfs has job types that maintain a SeaweedFS cluster: vacuum,
// volume_balance, erasure_coding and admin_script.
//
// They read the cluster over HTTP, and act through `weed shell` and the volume
// servers' gRPC. Each starts paused, and takes the master from the queue's
// context.seaweedfs_master.
package seaweedfs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os/exec"
	"slices"

	"github.com/muster/muster/worker"
)

// Types returns the four job types, or an error if weed is not on PATH.
func Types() ([]worker.Type, error) {
	if _, err := exec.LookPath("weed"); err != nil {
		return nil, fmt.Errorf("the seaweedfs plugin acts through your cluster's weed program: %w", err)
	}
	return []worker.Type{vacuumType, balanceType, encodeType, scriptType}, nil
}

// An outcome is the result of every job.
type outcome struct {
	// Changed is false if the job found its work done, or no longer wanted.
	Changed bool   `json:"changed"`
	Summary string `json:"summary"`
}

func done(format string, args ...any) (outcome, error) {
	return outcome{Changed: true, Summary: fmt.Sprintf(format, args...)}, nil
}

func skipped(format string, args ...any) (outcome, error) {
	return outcome{Summary: fmt.Sprintf(format, args...)}, nil
}

// A jobType gives its two functions the cluster that the queue names.
type jobType[Payload any] struct {
	name       string
	descriptor worker.Descriptor
	// plan says in the log why it passes over work that is due.
	plan func(ctx context.Context, c *cluster, config worker.Values, log io.Writer) ([]worker.Proposal[Payload], error)
	act  func(context.Context, *cluster, *worker.Job[Payload]) (outcome, error)
}

func (t jobType[Payload]) Name() string                  { return t.name }
func (t jobType[Payload]) Descriptor() worker.Descriptor { return t.descriptor }

func (t jobType[Payload]) Register(w *worker.Worker) {
	w.Describe(t.name, t.descriptor)
	worker.Detect(w, t.name, t.detect)
	worker.Handle(w, t.name, t.handle)
}

func (t jobType[Payload]) detect(ctx context.Context, d *worker.Detection, propose func(worker.Proposal[Payload]) error) error {
	c, err := clusterOf(d.Context)
	if err != nil {
		return err
	}
	proposals, err := t.plan(ctx, c, d.Config, d.Log)
	if err != nil {
		return err
	}
	// The run may have no room for the last.
	slices.SortStableFunc(proposals, func(a, b worker.Proposal[Payload]) int { return b.Priority - a.Priority })
	for _, proposal := range proposals {
		if err := propose(proposal); err != nil {
			return err
		}
	}
	return nil
}

func (t jobType[Payload]) handle(ctx context.Context, job *worker.Job[Payload]) (outcome, error) {
	c, err := clusterOf(job.Context)
	if err != nil {
		return outcome{}, worker.NoRetry(err)
	}
	result, err := t.act(ctx, c, job)
	if err == nil {
		fmt.Fprintln(job.Log(), result.Summary)
	}
	return result, err
}

// policy adds a type's own defaults to those that all four share.
func policy(own map[string]string) map[string]string {
	shared := map[string]string{"enabled": "false", "exclusive_group": "seaweedfs", "retry_limit": "2", "retry_backoff": "15s"}
	maps.Copy(shared, own)
	return shared
}

var (
	collectionsField = worker.Field{
		Name: "collections", Type: worker.List, Label: "Collections",
		Help: "Only the volumes of these. With none, those of all",
	}
	lockSection = worker.Section{Title: "The cluster's lock", Fields: []worker.Field{{
		Name: "lock_timeout", Type: worker.Duration, Label: "Wait at most", Default: "1m", Min: "1s",
		Help: "An attempt fails if another shell holds the lock for longer",
	}}}
)

// chosen reports whether a collection is one of those that the form names.
func chosen(collection string, config worker.Values) bool {
	collections := config.Strings("collections")
	return len(collections) == 0 || slices.Contains(collections, collection)
}

// A target is the payload of a job on one volume.
type target struct {
	Volume uint32 `json:"volume"`
}

func (t target) check() error {
	if t.Volume == 0 {
		// To weed, volume 0 means all of them.
		return worker.NoRetry(errors.New(`the payload needs the number of a "volume"`))
	}
	return nil
}
