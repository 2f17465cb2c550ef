package api

import (
	"fmt"
	"strings"

	"github.com/muster/muster/subjects"
)

// The subjects of storage and of admins lie outside "muster.", so that watching a queue's traffic leaves them out.

// StoredSubject is a subject of one of a queue's own streams.
func StoredSubject(queue subjects.Queue, part string) string {
	return "muster_store." + string(queue) + "." + part
}

// AdminSubject is where a client calls a method that any admin can answer.
func AdminSubject(method, caller string) string { return "muster_admin." + method + "." + caller }

// DeparturesSubject is where admins hear that a node of their cluster has stopped.
const DeparturesSubject = "muster_admin.departures"

// CheckDomain returns an error unless domain is empty, or can be a JetStream domain in a subject.
func CheckDomain(domain string) error {
	if strings.ContainsAny(domain, ".*> \t\r\n") {
		return fmt.Errorf("%q is not a JetStream domain, which has no dot, space or wildcard", domain)
	}
	return nil
}
