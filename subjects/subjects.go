// Package subjects builds and parses the NATS subjects on which clients, workers
// and a queue's owner speak.
//
// NATS does not tell a subscriber who published, so the caller's name is part
// of the subject, where permissions can pin it.
package subjects

import (
	"fmt"
	"strings"
)

// Any stands for one token in a subscription.
const Any = "*"

// A Verb is the token after the queue's name.
type Verb string

// What clients send.
const (
	Submit Verb = "submit"
	API    Verb = "api"
)

// What workers send.
const (
	Hello     Verb = "hello"
	Heartbeat Verb = "heartbeat"
	Proposals Verb = "proposals"
	Progress  Verb = "progress"
	Parent    Verb = "parent"
	Complete  Verb = "complete"
	Log       Verb = "log"
)

// What an owner sends.
const (
	Describe Verb = "describe"
	Detect   Verb = "detect"
	Execute  Verb = "execute"
	Cancel   Verb = "cancel"
	Prewarm  Verb = "prewarm"
	Announce Verb = "owner"
)

// A Worker is a worker's name in a subject: its caller and its id.
type Worker string

// AnyWorker matches every worker in a subscription.
const AnyWorker Worker = "*.*"

// WorkerOf joins a caller and a worker's id.
func WorkerOf(caller, id string) Worker { return Worker(caller + "." + id) }

// Caller is the name of the worker's credential.
func (w Worker) Caller() string {
	caller, _, _ := strings.Cut(string(w), ".")
	return caller
}

// ID is the name that users know the worker by.
func (w Worker) ID() string {
	_, id, _ := strings.Cut(string(w), ".")
	return id
}

// A Queue builds the subjects of the queue with this name.
type Queue string

func (q Queue) prefix(verb Verb) string { return "muster." + string(q) + "." + string(verb) }

// Request is where a client submits jobs of a type, or calls a method.
func (q Queue) Request(verb Verb, name, caller string) string {
	return q.prefix(verb) + "." + name + "." + caller
}

// Plain is Request with no caller. Under auth, only operators may use it.
func (q Queue) Plain(verb Verb, name string) string { return q.prefix(verb) + "." + name }

// Presence is where a worker says hello, or sends heartbeats.
func (q Queue) Presence(verb Verb, worker Worker) string {
	return q.prefix(verb) + "." + string(worker)
}

// Work is where a worker and an owner speak of one job type.
func (q Queue) Work(verb Verb, jobType string, worker Worker) string {
	return q.prefix(verb) + "." + jobType + "." + string(worker)
}

// Log is where a worker sends a job's log.
func (q Queue) Log(jobType string, worker Worker, jobID string) string {
	return q.Work(Log, jobType, worker) + "." + Escape(jobID)
}

// Announcements is where a new owner makes itself known.
func (q Queue) Announcements() string { return q.prefix(Announce) }

// All matches everything sent with a verb.
func (q Queue) All(verb Verb) string { return q.prefix(verb) + ".>" }

// Traffic matches all that clients, workers and owners send, in every queue.
const Traffic = "muster.>"

// Inbox is the prefix of the subjects on which a caller gets replies.
func Inbox(caller string) string { return "_INBOX." + caller }

// A Route is a parsed subject. Fields that its verb lacks are empty.
type Route struct {
	Queue string
	Verb  Verb
	// Name is the job type, or the API method.
	Name   string
	Caller string
	Worker Worker
}

// Parse takes apart a subject that an owner listens on. If only a later token
// is wrong, the Route still has its Queue and Verb.
func Parse(subject string) (Route, error) {
	tokens := strings.Split(subject, ".")
	if len(tokens) < 4 || tokens[0] != "muster" {
		return Route{}, fmt.Errorf("%q is not a Muster subject", subject)
	}
	if err := CheckName("queue", tokens[1]); err != nil {
		return Route{}, err
	}
	route := Route{Queue: tokens[1], Verb: Verb(tokens[2]), Caller: Anonymous}
	rest := tokens[3:]

	var kinds []string
	switch route.Verb {
	case Submit:
		kinds = []string{"job type", "caller"}[:min(len(rest), 2)]
	case API:
		kinds = []string{"method", "caller"}[:min(len(rest), 2)]
	case Hello, Heartbeat:
		kinds = []string{"caller", "worker"}
	default:
		kinds = []string{"job type", "caller", "worker"}
	}
	if len(rest) != len(kinds) {
		return route, fmt.Errorf("%q should end in %s.<%s>", subject, route.Verb, strings.Join(kinds, ">.<"))
	}
	for i, kind := range kinds {
		if err := CheckName(kind, rest[i]); err != nil {
			return route, err
		}
		switch kind {
		case "caller":
			route.Caller = rest[i]
		case "worker":
			route.Worker = WorkerOf(route.Caller, rest[i])
		default:
			route.Name = rest[i]
		}
	}
	return route, nil
}
