package storage

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"

	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/kv/buckets"
)

// Format is the newest version of all that is stored. It rises when an older Muster could misread what a
// newer one writes. A store has FirstFormat until it is given something new, so an upgrade can be undone until then.
const Format = 2

// FirstFormat is that of release 1.
const FirstFormat = 1

// An UnfitError says that a server or a store cannot be used, however long one waits.
type UnfitError string

func (e UnfitError) Error() string { return string(e) }

// ErrNoJetStream is one such.
const ErrNoJetStream = UnfitError("the NATS server has no JetStream for this account: start it with --jetstream, enable it for the account, or behind a leaf node name its domain with --nats-domain")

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

// checkFormat also learns the store's id.
func (s *Store) checkFormat(ctx context.Context) error {
	for {
		stored, err := s.Leases.stream.lastOn(ctx, buckets.Subject(buckets.Leases, buckets.FormatKey))
		if err != nil {
			return err
		}
		record := formatRecord{max(FirstFormat, int(s.format.Load())), nuid.Next()}
		if stored != nil {
			if err := json.Unmarshal(stored.Data, &record); err != nil {
				return UnfitError(fmt.Sprintf("the key %q of the bucket %s is damaged: %v", buckets.FormatKey, buckets.Leases, err))
			}
		} else if !s.options.attached {
			if _, err = put(ctx, s.Leases, buckets.FormatKey, record, 0); errors.Is(err, ErrFenced) {
				continue
			}
		}
		if err == nil {
			s.id.Store(&record.Store)
			s.format.Store(int64(record.Format))
		}
		return cmp.Or(err, CheckFormat("this NATS account", record.Format))
	}
}

// HasNewFormat reports whether the format is known to have been raised.
func (s *Store) HasNewFormat() bool { return s.format.Load() >= Format }

// RaiseFormat must come before anything is stored that release 1 would misread. That refuses to start afterwards.
func (s *Store) RaiseFormat(ctx context.Context) error {
	for s.format.Load() < Format {
		stored, err := s.Leases.stream.lastOn(ctx, buckets.Subject(buckets.Leases, buckets.FormatKey))
		if err != nil {
			return err
		}
		var record formatRecord
		var revision uint64
		if stored != nil && json.Unmarshal(stored.Data, &record) == nil {
			revision = stored.Sequence
		}
		if record.Format < Format {
			_, err = put(ctx, s.Leases, buckets.FormatKey, formatRecord{Format, cmp.Or(record.Store, nuid.Next())}, revision)
		}
		if err != nil && (revision == 0 || !errors.Is(err, ErrFenced)) {
			return err
		}
		if err == nil {
			s.format.Store(Format)
		}
	}
	return nil
}

func (s *Store) checkServer(ctx context.Context) (*jetstream.AccountInfo, error) {
	conn := s.js.Conn()
	var major, minor int
	version := conn.ConnectedServerVersion()
	if _, err := fmt.Sscanf(version, "%d.%d", &major, &minor); err != nil {
		return nil, errors.New("not connected to NATS")
	}
	if major < 2 || major == 2 && minor < 12 {
		return nil, UnfitError(fmt.Sprintf("the NATS server is version %s, and Muster needs 2.12 or later", version))
	}
	if size := conn.MaxPayload(); size < 1<<20 {
		return nil, UnfitError(fmt.Sprintf("the NATS server has a max_payload of %d bytes, and Muster needs 1 MiB, which is the default", size))
	}
	ctx, cancel := link.Patiently(ctx, conn, requestTimeout)
	defer cancel()
	account, err := s.js.AccountInfo(ctx)
	absent := errors.Is(err, jetstream.ErrJetStreamNotEnabled) || errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount)
	switch domain := s.options.Domain; {
	case absent && domain != "":
		// A leaf node may have yet to reach its hub.
		return nil, fmt.Errorf("no JetStream answers for the domain %s: check --nats-domain, and the leaf node's connection", domain)
	case absent:
		return nil, ErrNoJetStream
	case err != nil:
		return nil, fmt.Errorf("asking JetStream for the account: %w", explainSilence(conn, err))
	case s.options.Replicas > 1 && domain == "" && conn.ConnectedClusterName() == "":
		return nil, UnfitError(fmt.Sprintf("the NATS server is not in a cluster, so it cannot keep %d replicas", s.options.Replicas))
	}
	return account, nil
}
