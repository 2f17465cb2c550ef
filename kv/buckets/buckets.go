// Package buckets names Muster's KV buckets and their keys, and has the form of a
// lease. Admins write by these names, and package kv reads by them. Use it directly
// to read with another NATS client, or to write permissions. The names never change.
package buckets

// Leases is the bucket that all queues share. It says which admins there are, and who should own each queue.
const Leases = "muster_leases"

// OfQueue is the bucket with a copy of a queue's configs and jobs.
func OfQueue(queue string) string { return "muster-" + queue }

// Stream is the JetStream stream that holds a bucket.
func Stream(bucket string) string { return "KV_" + bucket }

// SubjectPrefix starts the subject of every key of every bucket.
const SubjectPrefix = "$KV."

// Subject is the subject of a key in a bucket's stream. The key may have wildcards.
func Subject(bucket, key string) string { return SubjectPrefix + bucket + "." + key }
