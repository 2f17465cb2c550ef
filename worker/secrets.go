package worker

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/muster/muster/internal/form"
	"github.com/muster/muster/internal/redact"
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
	w.mu.Lock()
	kind := w.types[typeName]
	w.mu.Unlock()
	if kind == nil {
		return nil
	}
	_, err := secret.ReadAll(w.config.SecretsDir, kind.secrets)
	return err
}

// readSecrets also sets the mask, so it comes before anything that could give a value away.
func (t *task) readSecrets(config Values, sensitive []string) (values map[string]string, err error) {
	values, err = secret.ReadAll(t.session.config.SecretsDir, t.kind.secrets)
	t.mask = redact.Of(values, config, sensitive)
	return values, err
}

// maskErrors is for the sake of middleware, which may log them.
func maskErrors(next Handler) Handler {
	return func(ctx context.Context, job *Job[json.RawMessage]) (json.RawMessage, error) {
		result, err := next(ctx, job)
		if err != nil {
			err = job.mask().Error(err)
		}
		return result, err
	}
}

func (j *JobInfo) mask() redact.Mask { return redact.Of(j.Secrets, j.Config, j.Sensitive) }

// sensitive adds the descriptor's own fields to those that the admin has named. One of release 1 names none.
func (kind *jobType) sensitive(named []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(append(form.SensitiveFields(kind.descriptor), named...))))
}
