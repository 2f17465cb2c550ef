// Package syssubjects builds the subjects of storage and of admins. They lie
// outside "muster.", so that watching a queue's traffic leaves them out.
package syssubjects

import "github.com/muster/muster/subjects"

// Stored is a subject of one of a queue's own streams.
func Stored(queue subjects.Queue, part string) string {
	return "muster_store." + string(queue) + "." + part
}

// Admin is where a client calls a method that any admin can answer.
func Admin(method, caller string) string { return "muster_admin." + method + "." + caller }

// Departures is where admins hear that a node of their cluster has stopped.
const Departures = "muster_admin.departures"
