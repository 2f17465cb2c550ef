// Package why puts an obstacle into words: what holds a job, with the figures, and what to change.
package why

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/scheduler/internal/core/placement"
	"github.com/muster/muster/scheduler/internal/core/resource"
	"github.com/muster/muster/subjects"
)

// Until spells an instant, and how far off it is.
func Until(now, at int64) string {
	return fmt.Sprintf("%s, in %s", time.Unix(0, at).UTC().Format(time.RFC3339), spelling.Roughly(time.Duration(max(at-now, 0))))
}

// TenantSet spells a command, with the tenant's name only if that is safe to paste in a shell.
func TenantSet(name string) string {
	if subjects.CheckName("tenant", name) != nil {
		name = "NAME"
	}
	return "tenant set " + name
}

// Command spells one that takes an id, with the id only if that is safe to paste in a shell.
func Command(words, id, rest string) string {
	if strings.HasPrefix(id, "-") || strings.ContainsFunc(id, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_.@:", r)
	}) {
		id = "NAME"
	}
	return "`" + strings.TrimSpace("muster "+words+" "+id+" "+rest) + "`"
}

func areRunning(n int64) string {
	if n == 1 {
		return "1 job is running"
	}
	return fmt.Sprintf("%d jobs are running", n)
}

// Limit explains a limit on attempts at once.
func Limit(o *placement.Obstacle, j *placement.Job) string {
	name := j.Class.Type.Name
	switch o.Cause {
	case placement.TypeConcurrency:
		return fmt.Sprintf("%s of the type %s, and its global_execution_concurrency is %d: raise it with `muster type set %[2]s global_execution_concurrency=N`",
			areRunning(o.Held), name, o.Capacity)
	case placement.BatchConcurrency:
		return fmt.Sprintf("%s in the batch %s, and its max_running is %d: raise it with %s",
			areRunning(o.Held), o.Batch.Name, o.Capacity, Command("batch set", o.Batch.Address, "max_running=N"))
	case placement.KeyConcurrency:
		return fmt.Sprintf("%s with the concurrency key %q, and key_concurrency is %d: raise it with `muster type set %s key_concurrency=N`",
			areRunning(o.Held), j.Key.Name, o.Capacity, name)
	}
	return fmt.Sprintf("%s for tenant %q, and its max_running is %d: raise it with `muster %s max_running=N`",
		areRunning(o.Held), j.Tenant.Name, o.Capacity, TenantSet(j.Tenant.Name))
}

// Quota explains the one that a job is over.
func Quota(o *placement.Obstacle, queue string) string {
	key, owner, command := quotaKey(o), "queue "+queue, "queue set"
	switch s := o.Quota; {
	case s.Type != nil:
		owner, command = "the type "+s.Type.Name, "type set "+s.Type.Name
	case s.Tenant != nil:
		owner, command = fmt.Sprintf("tenant %q", s.Tenant.Name), TenantSet(s.Tenant.Name)
	}
	limit, setting := number(o.Resource, o.Capacity), "N"
	if strings.HasPrefix(key, "max_resources") {
		limit, setting = fmt.Sprint(o.Resource, "=", limit), string(o.Resource)+"=N"
	}
	text := fmt.Sprintf("it asks for %s, and the %s of %s is %s", amount(o.Resource, o.Requested), key, owner, limit)
	if o.Held > 0 {
		text += fmt.Sprintf(", with %s in use", number(o.Resource, o.Held))
	}
	return fmt.Sprintf("%s: raise it with `muster %s %s=%s`", text, command, key, setting)
}

func quotaKey(o *placement.Obstacle) string {
	key, builtIn := map[resource.Name]string{
		resource.GPUs: "max_gpus", resource.ServiceSlots: "max_services", resource.CPUs: "max_cpus", resource.Memory: "max_memory",
	}[o.Resource]
	if !builtIn {
		key = "max_resources"
	}
	if o.Quota.Type != nil && o.Quota.Tenant != nil {
		key += "_per_tenant"
	}
	return key
}

// Behind explains an obstacle that is there only because of another job's reservation.
func Behind(o *placement.Obstacle, holder string) string {
	what := "what is free"
	if o.Cause == placement.OverQuota {
		what = "what is left of its quota, " + quotaKey(o) + ","
	}
	return what + " is reserved for " + holder
}

// Reserved explains a job's own reservation on workers. after names a job with an earlier one there, or "".
func Reserved(r *placement.Reservation, after string) string {
	var names, lacks []string
	for _, offer := range r.Offers {
		w := offer.Worker
		names = append(names, w.ID)
		if s, short := w.Use.Lacks(&r.Need.Each, &w.Capacity, resource.Held); short && len(lacks) < 3 {
			lacks = append(lacks, shortage(w, s))
		}
	}
	slices.Sort(names)
	text := fmt.Sprintf("it needs %s; room is reserved for it on %s as the jobs there end", Need(&r.Need), limits.Clip(strings.Join(names, ", "), limits.Note))
	if after != "" {
		text += ", after " + after
	}
	if len(lacks) > 0 {
		text += " (" + strings.Join(lacks, "; ") + ")"
	}
	return text
}

// Unfit explains why the workers that offer a job's type have no place for it, however long it waits.
func Unfit(o *placement.Obstacle, j *placement.Job) string {
	need, t := j.Need(), j.Class.Type
	switch {
	case o.Able > 0 || o.Cause == placement.NoGangs:
		return fmt.Sprintf("it can never fit the present fleet: it needs %s, and only %d could run it; it holds up no other job", Need(&need), o.Able)
	case o.Cause == placement.TooOld:
		return fmt.Sprintf("worker %s is too old to run a then child with no siblings, or with over %d: upgrade it", o.Worker.ID, limits.Steps)
	case o.Cause == placement.NoWorker:
		var labels []string
		for _, name := range slices.Sorted(maps.Keys(j.Class.Labels)) {
			labels = append(labels, name+"="+j.Class.Labels[name])
		}
		return fmt.Sprintf("no worker has the label %s (%s can run %s): start one with --label %s",
			strings.Join(labels, " and "), spelling.Count(t.Executors, "worker"), t.Name, strings.Join(labels, " --label "))
	case o.Cause == placement.Unavailable:
		return "every worker that could run it is draining or does not answer: start another with `muster worker run`"
	case o.Cause == placement.WrongMode && need.Service():
		return "no worker that offers it takes services: start one with --service-slots, or use `muster worker mode ID both`"
	case o.Cause == placement.WrongMode:
		return "every worker that offers it takes only services: use `muster worker mode ID both`"
	}
	text := "it can never fit the present fleet: it needs " + amount(o.Resource, o.Requested) + " on one worker, and "
	switch {
	case !need.Only(o.Resource):
		return fmt.Sprintf("it can never fit the present fleet: it needs %s, and the nearest to that, %s, has %s", Need(&need), o.Worker.ID, amount(o.Resource, o.Capacity))
	case o.Capacity == 0 && o.Resource != resource.GPUs:
		return text + "no worker for it lists any: start one with " + flag(o.Resource)
	}
	return text + "the most that any has is " + number(o.Resource, o.Capacity)
}

// NoRoom explains why the workers that could run a job cannot do so now.
func NoRoom(o *placement.Obstacle, j *placement.Job) string {
	need, t := j.Need(), j.Class.Type
	suited := spelling.Count(o.Suited, "worker")
	switch {
	case o.Able > 0:
		return fmt.Sprintf("it needs %s, and %d of the %d that could run it have room now", Need(&need), o.Able, o.Suited)
	case o.Cause == placement.NoSlot && need.Service():
		return fmt.Sprintf("all service slots are full (%d on %s that can run it): stop a service, add workers, or raise their --service-slots", o.Slots, suited)
	case o.Cause == placement.NoSlot:
		return fmt.Sprintf("all slots are full (%d on %s that can run it): add workers, or raise their --slots", o.Slots, suited)
	case o.Cause == placement.PerWorkerLimit:
		return fmt.Sprintf("each worker with a free slot is at the per_worker_execution_concurrency of %d: raise it with `muster type set %s per_worker_execution_concurrency=N`",
			o.Capacity, t.Name)
	case o.Cause == placement.HandlerLimit:
		return fmt.Sprintf("each worker with a free slot is at its handler's own limit of %d at once: add workers, or raise the handler's concurrency", o.Capacity)
	}
	return fmt.Sprintf("it needs %s, and no worker with a free slot has that now (%s can run it); at the nearest, %s",
		amount(o.Resource, o.Requested), suited, shortage(o.Worker, o.Shortage))
}

// Services explains room that will not come free by itself.
func Services(o *placement.Obstacle, j *placement.Job) string {
	if o.Cause != placement.NoRoom {
		return NoRoom(o, j)
	}
	need := j.Need()
	return fmt.Sprintf("it needs %s, and services hold too much for that (%s): stop one, or add workers", Need(&need), shortage(o.Worker, o.Shortage))
}
