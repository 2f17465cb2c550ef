package command

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/yamlfile"
	"github.com/muster/muster/worker/internal/warm"
)

const defaultIdle = 5 * time.Minute

// readWarm takes true, false or limits. It returns nil for false.
func readWarm(n yamlfile.Node) (*warm.Limits, error) {
	limits := &warm.Limits{Idle: defaultIdle}
	if n.IsMapping() {
		return limits, readLimits(n, limits)
	}
	on, err := n.Bool()
	if err != nil {
		return nil, n.Errorf("\"warm\" is true, false, or limits such as {idle_timeout: 10m, max_jobs: 1000, max_memory: 2GiB}")
	}
	if !on {
		return nil, nil
	}
	return limits, nil
}

// readLimits changes only those that are given.
func readLimits(n yamlfile.Node, limits *warm.Limits) error {
	return n.Read(yamlfile.Fields{
		"idle_timeout": yamlfile.Into(&limits.Idle, readDuration),
		"max_jobs":     yamlfile.Into(&limits.Jobs, yamlfile.Node.Count),
		"max_memory": yamlfile.Into(&limits.Memory, func(n yamlfile.Node) (uint64, error) {
			text, textErr := n.Text()
			bytes, err := spelling.Memory(text)
			return bytes, cmp.Or(textErr, n.Wrap(err))
		}),
	})
}

// checkWarm refuses what needs a process for each job.
func (r *typeReader) checkWarm(at yamlfile.Node) error {
	switch {
	case r.warm == nil && r.detectsWarm:
		return at.Errorf("the type %s needs \"warm: true\" for its program to detect", r.name)
	case r.warm == nil:
		return nil
	case r.run == nil:
		return at.Errorf("the warm type %s needs \"run\": the program to keep running", r.name)
	case r.service:
		return at.Errorf("the service %s cannot be warm: it runs until it is stopped, and has a process of its own", r.name)
	case r.stdin == stdinPayload:
		return at.Errorf("the warm type %s cannot have \"stdin: payload\": its program reads jobs from MUSTER_REQUESTS", r.name)
	}
	for _, p := range r.startValues() {
		if slices.Contains([]string{"TASK_ID", "WORKSPACE"}, p.name()) || strings.HasPrefix(p.name(), "parents.") {
			return at.Errorf("the warm type %s cannot use {{%s}}, since a process outlasts its job", r.name, p.name())
		}
	}
	for _, p := range slices.Concat(r.image, slices.Concat(r.run.args...)) {
		if r.detectsWarm && p.path != nil && p.from() > detecting {
			return at.Errorf("the type %s cannot use {{%s}} to start a program that also detects, where there is no job yet", r.name, p.name())
		}
	}
	return nil
}
