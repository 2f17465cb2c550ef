package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/settings"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core/placement"
)

// mostPlanWarnings bounds a reply.
const mostPlanWarnings = 100

// A planner works out the least edits that make a queue match a setup. It changes nothing.
type planner struct {
	*Core
	caller string
	prune  bool
	plan   *pb.Plan
	size   int
	edits  []edit

	// These are how many more there will be of what has a limit.
	newTypes                 []string
	newTenants, newSchedules int
	// refusal is the first fault, and has all of them by path.
	refusal *pb.Error
}

// Plan says what Apply would change.
func (c *Core) Plan(caller string, request *pb.ApplyRequest) (*pb.Plan, error) {
	newFormat := c.out.NewFormat
	p, err := c.planFor(caller, request)
	c.out.NewFormat = newFormat
	return p.plan, err
}

// Apply makes the queue match a setup, in one commit. If it does already, nothing is stored.
func (c *Core) Apply(caller string, request *pb.ApplyRequest) (*pb.Plan, error) {
	newFormat := c.out.NewFormat
	p, err := c.planFor(caller, request)
	if err != nil || len(p.edits) == 0 {
		c.out.NewFormat = newFormat
		return p.plan, err
	}
	for _, save := range p.edits {
		save()
	}
	p.warnOfResult(request.Setup)
	return p.plan, nil
}

func (c *Core) planFor(caller string, request *pb.ApplyRequest) (*planner, error) {
	p := &planner{Core: c, caller: caller, prune: request.Prune, plan: &pb.Plan{Queue: c.config.Queue}}
	setup := cmp.Or(request.Setup, &pb.Setup{})
	p.planQueue(setup.Settings)
	p.planTenants(setup.Tenants)
	p.planTypes(setup.Types)
	p.planSchedules(setup.Schedules)
	if p.refusal != nil {
		return p, p.refusal
	}
	return p, cmp.Or(c.roomForTypes(caller, p.newTypes...), c.roomForTenants(p.newTenants), c.roomForSchedules(caller, p.newSchedules))
}

// add takes an edit of the thing at a path, or why there is none.
func (p *planner) add(path string, save edit, err error) {
	if err == nil {
		p.edits = append(p.edits, save)
		return
	}
	fault := api.AsError(err)
	if p.refusal == nil {
		p.refusal = api.Errorf(fault, "%s: %v", limits.Clip(path, limits.Key), err)
		p.refusal.Fields = map[string]string{}
	}
	if len(fault.Fields) == 0 && len(p.refusal.Fields) < mostFaults {
		p.refusal.Fields[limits.Clip(path, limits.Key)] = limits.Clip(fault.Message, limits.Key)
	}
	for key, text := range fault.Fields {
		if len(p.refusal.Fields) < mostFaults {
			p.refusal.Fields[path+"."+key] = text
		}
	}
}

func (p *planner) differs(d *pb.Difference) {
	const shownBytes = 200
	d.From, d.To = limits.Clip(d.From, shownBytes), limits.Clip(d.To, shownBytes)
	if p.size += proto.Size(d); p.size > 2*limits.Batch {
		p.plan.More++
	} else {
		p.plan.Differences = append(p.plan.Differences, d)
	}
}

func (p *planner) warn(format string, args ...any) {
	if len(p.plan.Warnings) < mostPlanWarnings {
		p.plan.Warnings = append(p.plan.Warnings, limits.Clip(fmt.Sprintf(format, args...), limits.Key))
	}
}

// byName also has, with no values, those that are saved and not listed.
func (p *planner) byName(path string, listed []*pb.SavedValues, saved []string) map[string][]*pb.SavedValue {
	wanted := map[string][]*pb.SavedValue{}
	for _, one := range listed {
		if _, twice := wanted[one.Name]; twice || one.Name == "" {
			p.add(path+"."+one.Name, nil, api.Errorf(api.ErrInvalid, "it has no name, or is given twice"))
		}
		wanted[one.Name] = one.Settings
	}
	for _, name := range saved {
		wanted[name] = slices.Clip(wanted[name])
	}
	return wanted
}

func (p *planner) planQueue(wanted []*pb.SavedValue) {
	if changes := p.compare("settings", p.savedOfQueue(), wanted, sameIn(settings.Queues)); len(changes) > 0 {
		save, err := p.queueEdit(p.caller, &pb.SetRequest{Changes: changes})
		p.add("settings", save, err)
	}
}

func (p *planner) planTenants(listed []*pb.SavedValues) {
	var saved []string
	for name, t := range p.tenants.byName {
		if len(t.saved) > 0 {
			saved = append(saved, name)
		}
	}
	wanted := p.byName("tenants", listed, saved)
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		t := p.tenants.lookUp(name)
		if changes := p.compare("tenants."+name, savedTexts("", t.saved), wanted[name], sameIn(settings.Tenants)); len(changes) > 0 {
			save, err := p.tenantEdit(p.caller, &pb.SetRequest{Name: name, Changes: changes})
			if p.add("tenants."+name, save, err); len(t.saved) == 0 {
				p.newTenants++
			}
		}
	}
}

func (p *planner) planTypes(listed []*pb.SavedValues) {
	wanted := p.byName("types", listed, slices.Collect(maps.Keys(p.types)))
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		t, sensitive := p.lookUpType(name), map[string]bool{}
		changes := p.compare("types."+name, t.saved(), t.markSensitive(wanted[name]), t.same)
		if len(changes) == 0 {
			continue
		}
		for _, value := range wanted[name] {
			if slices.ContainsFunc(changes, func(change *pb.Change) bool { return change.Key == value.Key }) {
				sensitive[value.Key] = value.Sensitive
			}
		}
		save, err := p.typeEdit(p.caller, &pb.SetRequest{Name: name, Changes: changes}, sensitive)
		p.add("types."+name, save, err)
		p.newTypes = append(p.newTypes, name)
		if !t.described() && slices.ContainsFunc(changes, func(change *pb.Change) bool { return isConfig(change.Key) && !settings.IsReset(change) }) {
			p.warn("no worker has described the type %s yet, so its config values will be checked when one does%s", name, p.suggestType(name))
		}
	}
}

func (p *planner) planSchedules(listed []*pb.Schedule) {
	named := map[string]bool{}
	for _, wanted := range listed {
		if named[wanted.Name] {
			p.add("schedules."+wanted.Name, nil, api.Errorf(api.ErrInvalid, "it is given twice"))
		}
		named[wanted.Name] = true
		p.planSchedule(wanted)
	}
	for _, name := range slices.Sorted(maps.Keys(p.schedules)) {
		switch {
		case named[name]:
		case p.prune:
			p.differs(&pb.Difference{Path: "schedules." + name, Action: pb.Action_ACTION_REMOVE, From: describeSchedule(p.schedules[name].record, nil)})
			p.edits, p.newSchedules = append(p.edits, func() { p.removeSchedules(p.caller, []string{name}) }), p.newSchedules-1
		default:
			p.plan.Unlisted++
		}
	}
}

// planSchedule takes a pause for one more setting: it stays if the setup is silent, unless that is to be pruned.
func (p *planner) planSchedule(wanted *pb.Schedule) {
	path, old := "schedules."+wanted.Name, p.schedules[wanted.Name]
	if wanted.Paused == nil && old != nil && old.record.GetPaused() {
		if wanted.Paused = new(!p.prune); !p.prune {
			p.plan.Unlisted++
		}
	}
	in := &intake{caller: p.caller, anyQuota: true}
	save, err := p.scheduleEdit(in, wanted)
	switch {
	case err != nil:
	case old == nil:
		p.differs(&pb.Difference{Path: path, Action: pb.Action_ACTION_ADD, To: describeSchedule(wanted, nil)})
		p.newSchedules++
	case describeSchedule(wanted, old.record)+describeSchedule(old.record, wanted) == "":
		return
	default:
		p.differs(&pb.Difference{Path: path, Action: pb.Action_ACTION_CHANGE, From: describeSchedule(old.record, wanted), To: describeSchedule(wanted, old.record)})
	}
	p.add(path, save, err)
	p.newTypes = append(p.newTypes, in.types...)
}

// warnOfResult names what was saved, and cannot work as things stand.
func (p *planner) warnOfResult(setup *pb.Setup) {
	for _, listed := range setup.GetSchedules() {
		s := p.schedules[listed.Name]
		if warning := s.cron.Warning(); warning != "" {
			p.warn("schedule %s: %s", listed.Name, warning)
		}
		for _, job := range api.ScheduledJobs(s.record, "") {
			if err := p.beyondQuota(job.Type, job.Tenant, new(placement.AskIn(job))); err != nil {
				p.warn("schedule %s will skip its ticks: %v", listed.Name, err)
				break
			}
		}
	}
	for _, problem := range p.Problems() {
		// On a Muster that no worker has joined, every type lacks one.
		if problem.Kind == typeHeld || problem.Kind == noWorker && len(p.workers) > 0 {
			p.warn("%s", problem.Message)
		}
	}
}
