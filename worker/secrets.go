package worker

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"

	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker/internal/secret"
)

// Secrets names what a type's jobs and detections get in their Secrets. Each is read on
// the worker as the work starts: from $MUSTER_SECRET_NAME, from the file with its name
// in Config.SecretsDir, or from the system's keychain under the service "muster".
//
// A secret is masked in the log, progress, error, result and proposals that leave the
// worker. That catches accidents, and not a job that encodes it on purpose.
func Secrets(names ...string) Option {
	return func(kind *jobType) {
		kind.secrets = slices.Compact(slices.Sorted(slices.Values(append(kind.secrets, names...))))
	}
}

// CheckSecrets returns an error if a secret that a type names cannot be read now.
func (w *Worker) CheckSecrets(typeName string) error {
	if w.types[typeName] == nil {
		return nil
	}
	_, err := secret.ReadAll(w.config.SecretsDir, w.types[typeName].secrets)
	return err
}

// readSecrets comes before anything that could give one away.
func (t *task) readSecrets() (values map[string]string, err error) {
	if len(t.kind.secrets) > 0 {
		values, err = secret.ReadAll(t.session.config.SecretsDir, t.kind.secrets)
		t.mask = secret.MaskOf(values)
	}
	return values, err
}

// maskErrors is for the sake of middleware, which may log them.
func maskErrors(next Handler) Handler {
	return func(ctx context.Context, job *Job[json.RawMessage]) (json.RawMessage, error) {
		result, err := next(ctx, job)
		if err != nil {
			err = secret.MaskOf(job.Secrets).Error(err)
		}
		return result, err
	}
}

// maskProposal leaves a key as distinct as it was.
func maskProposal(mask secret.Mask, p *pb.Proposal) *pb.Proposal {
	if mask.Text(p.DedupeKey) != p.DedupeKey {
		p.DedupeKey = fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(p.DedupeKey)))
	}
	if len(mask) > 0 {
		p.Payload, p.Summary, p.Tenant = string(mask.JSON([]byte(p.Payload))), mask.Text(p.Summary), mask.Text(p.Tenant)
	}
	return p
}
