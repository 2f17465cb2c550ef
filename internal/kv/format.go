package kv

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"
)

// Format is the version of all that is stored. It rises when an older Muster
// could misread what a newer one writes.
const Format = 1

const formatKey = "format"

// An UnfitError says that a server or a store cannot be used, however long one waits.
type UnfitError string

func (e UnfitError) Error() string { return string(e) }

// ErrNoJetStream is one such.
const ErrNoJetStream = UnfitError("the NATS server has no JetStream for this account: start it with --jetstream, or enable it for the account")

// CheckFormat refuses a format that is newer than this build.
func CheckFormat(where string, format int) error {
	if format > Format {
		return UnfitError(fmt.Sprintf("%s has the stored format %d, and this muster reads up to %d: use a newer muster; nothing was changed", where, format, Format))
	}
	return nil
}

type formatRecord struct {
	Format int    `json:"format"`
	Store  string `json:"store"`
}

func (s *Store) checkFormat(ctx context.Context) (storeID string, err error) {
	stored, err := s.Leases.stream.lastOn(ctx, keySubject(leaseBucket, formatKey))
	if err != nil {
		return "", err
	}
	record := formatRecord{Format, nuid.Next()}
	if stored == nil {
		_, err := put(ctx, s.Leases, formatKey, record, 0)
		if errors.Is(err, ErrFenced) {
			return s.checkFormat(ctx)
		}
		return record.Store, err
	}
	if err := json.Unmarshal(stored.Data, &record); err != nil {
		return "", UnfitError(fmt.Sprintf("the key %q of the bucket %s is damaged: %v", formatKey, leaseBucket, err))
	}
	return record.Store, CheckFormat("this NATS account", record.Format)
}

func (s *Store) checkServer(ctx context.Context) error {
	conn := s.js.Conn()
	var major, minor int
	version := conn.ConnectedServerVersion()
	if _, err := fmt.Sscanf(version, "%d.%d", &major, &minor); err != nil {
		return errors.New("not connected to NATS")
	}
	if major < 2 || major == 2 && minor < 12 {
		return UnfitError(fmt.Sprintf("the NATS server is version %s, and Muster needs 2.12 or later", version))
	}
	if size := conn.MaxPayload(); size < 1<<20 {
		return UnfitError(fmt.Sprintf("the NATS server has a max_payload of %d bytes, and Muster needs 1 MiB, which is the default", size))
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	account, err := s.js.AccountInfo(ctx)
	if errors.Is(err, jetstream.ErrJetStreamNotEnabled) || errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount) {
		return ErrNoJetStream
	}
	if err != nil {
		return fmt.Errorf("asking JetStream for the account: %w", err)
	}
	if s.options.Replicas > 1 && conn.ConnectedClusterName() == "" {
		return UnfitError(fmt.Sprintf("the NATS server is not in a cluster, so it cannot keep %d replicas", s.options.Replicas))
	}
	if s.allowance = account.Limits.MaxStore; s.options.InMemory {
		s.allowance = account.Limits.MaxMemory
	}
	return nil
}
