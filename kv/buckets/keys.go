package buckets

import (
	"net/url"
	"strings"

	"github.com/muster/muster/subjects"
)

// A Prefix starts the keys of one kind of value. A name follows it.
type Prefix string

// The keys of a queue's bucket. Their values are JSON.
const (
	// Job is followed by the id of a tracked job.
	Job Prefix = "job."
	// TypeConfig is followed by the name of a job type, and has its settings.
	TypeConfig Prefix = "config.type."
	// Descriptor is followed by the name of a job type, and has its descriptor.
	Descriptor Prefix = "descriptor."
	// QueueConfigKey has the queue's settings.
	QueueConfigKey = "config.queue"
)

// The keys of the bucket of leases. Their values are JSON.
const (
	// Admin is followed by an admin's instance, and has an [AdminLease].
	Admin Prefix = "admin."
	// Queue is followed by the name of a queue, and has a [QueueLease].
	Queue Prefix = "queue."
)

// The keys that admins keep for themselves. Tools should not rely on their values.
const (
	// OwnerKey, in a queue's bucket, keeps an earlier owner from writing there.
	OwnerKey = "owner"
	// CheckpointKey, in a queue's bucket, says how far the copy has come. It is written after all that it covers.
	CheckpointKey = "checkpoint"
	// FormatKey, among the leases, has the version of all that is stored.
	FormatKey = "format"
	// Reached, among the leases, is followed by the name of a queue, and says how far its journal is known to have come.
	Reached Prefix = "reached."
	// Removed, among the leases, is followed by the name of a queue that has been removed.
	Removed Prefix = "removed."
)

// DamageKey is among the leases, and has the admins' notice that a server's copy of a stream was damaged.
func DamageKey(stream, server string) string { return Prefix("damage." + stream + ".").Key(server) }

// Key returns the key of a name. Any byte but a letter, a digit, - or _ is written =XX.
func (p Prefix) Key(name string) string { return string(p) + subjects.Escape(name) }

// All is the wildcard for every key with the prefix.
func (p Prefix) All() string { return string(p) + ">" }

// Name undoes [Prefix.Key]. It reports false for a key that no name gives.
func (p Prefix) Name(key string) (string, bool) {
	name, err := url.PathUnescape(strings.ReplaceAll(strings.TrimPrefix(key, string(p)), "=", "%"))
	if err != nil || name == "" || p.Key(name) != key {
		return "", false
	}
	return name, true
}
