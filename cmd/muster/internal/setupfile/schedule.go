package setupfile

import (
	"cmp"
	"encoding/json"
	"errors"
	"path/filepath"
	"strings"

	"github.com/muster/muster/client"
	"github.com/muster/muster/cmd/muster/internal/pipelinefile"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/yamlfile"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

func (q *Queue) readSchedule(entry yamlfile.Pair) error {
	s := &pb.Schedule{Name: entry.Name}
	var work client.NewPipeline
	var payload json.RawMessage
	fields := pipelinefile.WithOptions(&work.Options, pipelinefile.WithPayload(&payload, yamlfile.Fields{
		"type":    yamlfile.Into(&s.Type, yamlfile.Node.Text),
		"cron":    yamlfile.Into(&s.Cron, yamlfile.Node.Text),
		"tz":      yamlfile.Into(&s.TimeZone, yamlfile.Node.Text),
		"overlap": readWord(&s.Overlap, "OVERLAP_", pb.Overlap_value, "overlap is skip or allow"),
		"missed":  readWord(&s.Missed, "MISSED_", pb.Missed_value, "missed is one or none"),
		"steps":   pipelinefile.Steps(&work.Steps),
		"paused": func(n yamlfile.Node) error {
			paused, err := n.Bool()
			s.Paused = &paused
			return err
		},
		"pipeline": func(yamlfile.Node) error { return nil },
	}))
	// The schedule's own options come on top of those of a pipeline file.
	err := yamlfile.Each(func(pair yamlfile.Pair) error {
		if pair.Name == "pipeline" {
			return q.loadPipeline(pair.Value, &work)
		}
		return nil
	})(entry.Value)
	fromFile := len(work.Steps)
	if err = cmp.Or(err, entry.Value.Read(fields)); err != nil {
		return err
	}
	if fromFile > 0 && len(work.Steps) > fromFile {
		return entry.Key.Errorf("schedule %s takes its steps from a pipeline file or lists them, not both", s.Name)
	}
	s.Payload = string(payload)
	q.warnOfVariable(entry.Key, s.Payload)
	if s, err = complete(s, work); err != nil {
		return entry.Key.Errorf("schedule %.80s: %v", entry.Name, err)
	}
	q.Setup.Schedules, q.places["schedules."+s.Name] = append(q.Setup.Schedules, s), entry.Key
	return nil
}

func (q *Queue) loadPipeline(n yamlfile.Node, into *client.NewPipeline) error {
	path, err := n.Text()
	if err != nil {
		return err
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(q.file), path)
	}
	*into, err = pipelinefile.Load(path)
	return n.Wrap(err)
}

func complete(s *pb.Schedule, work client.NewPipeline) (*pb.Schedule, error) {
	_, cronErr := settings.ParseCron(s.Cron, s.TimeZone)
	switch err := subjects.CheckName("schedule", s.Name); {
	case err != nil:
		return nil, err
	case s.Cron == "":
		return nil, errors.New(`it needs a cron, such as cron: "30 2 * * *"`)
	case cronErr != nil:
		return nil, cronErr
	case (s.Type == "") == (len(work.Steps) == 0) || s.Type == "" && s.Payload != "":
		return nil, errors.New("it needs either a type, with any payload, or the steps of a pipeline")
	case s.Type != "":
		job := client.NewJob{Type: s.Type, Payload: json.RawMessage(cmp.Or(s.Payload, "{}"))}
		return s, cmp.Or(job.With(work.Options).Check(), api.GiveOptions(s, work.Options))
	}
	work.ID, work.Tenant, work.Options.Tenant = "", cmp.Or(work.Options.Tenant, work.Tenant), ""
	return work.Scheduled(s)
}

func readWord[E ~int32](into *E, prefix string, values map[string]int32, choices string) func(yamlfile.Node) error {
	return func(n yamlfile.Node) error {
		word, err := n.Text()
		if *into = E(values[prefix+strings.ToUpper(word)]); err == nil && *into == 0 {
			return n.Errorf("%s, and not %.80q", choices, word)
		}
		return err
	}
}
