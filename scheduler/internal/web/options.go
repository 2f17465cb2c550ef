package web

import (
	"cmp"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
)

// options are those of a job, wherever it is made.
type options struct {
	Tenant           string            `json:"tenant"`
	Priority         *int32            `json:"priority" doc:"A tenant's jobs with a higher one go first"`
	Tags             map[string]string `json:"tags" doc:"For finding the job again"`
	Batch            string            `json:"batch" doc:"The name of a batch for the job to join, which is made if need be"`
	DedupeKey        string            `json:"dedupe_key" doc:"No job is made if a live one of the type has this key"`
	OnDuplicate      string            `json:"on_duplicate" doc:"drop, the default; replace, which gives a waiting job this payload and time; or follow, which also keeps one job behind one that runs"`
	Delay            string            `json:"delay" doc:"Such as 90s or 2d"`
	At               string            `json:"at" doc:"A time; one with no zone is in UTC"`
	Expire           string            `json:"expire" doc:"Cancel the job if it has not started after this long, such as 10m"`
	ConcurrencyKey   string            `json:"concurrency_key"`
	Require          map[string]string `json:"require" doc:"Labels that the worker must have"`
	Prefer           map[string]string `json:"prefer" doc:"Labels that are wished for and not needed"`
	Nodes            uint16            `json:"nodes" doc:"Run as a gang on this many workers. By default the type's policy decides"`
	GPUs             *uint16           `json:"gpus" doc:"On each worker. By default the type's policy decides"`
	CPUs             *float64          `json:"cpus" doc:"On each worker, such as 2.5. By default the type's policy decides, and 0 asks for none"`
	Memory           size              `json:"memory" doc:"On each worker: a number of bytes, or a string such as 16GiB. By default the type's policy decides, and 0 asks for none"`
	Resources        map[string]uint32 `json:"resources" doc:"Amounts by name, on each worker. Each replaces the type's default for that name"`
	ExecutionTimeout string            `json:"execution_timeout" doc:"Such as 5m, or none. It replaces the type's"`
	RetryLimit       count             `json:"retry_limit" doc:"A number, or unlimited. It replaces the type's"`
}

func (o *options) read() (client.Options, error) {
	given := client.Options{
		Tenant: o.Tenant, Tags: o.Tags, Batch: o.Batch, DedupeKey: o.DedupeKey, OnDuplicate: client.OnDuplicate(o.OnDuplicate),
		ConcurrencyKey: o.ConcurrencyKey, Require: o.Require, Prefer: o.Prefer, Nodes: int(o.Nodes), Resources: api.NamedFromProto(o.Resources),
	}
	if o.Priority != nil {
		given.Priority = new(int(*o.Priority))
	}
	if o.GPUs != nil {
		given.GPUs = cmp.Or(int(*o.GPUs), -1)
	}
	for _, option := range [][2]string{{"delay", o.Delay}, {"at", o.At}, {"expire", o.Expire}, {"execution_timeout", o.ExecutionTimeout}, {"retry_limit", o.RetryLimit.text()}} {
		if key, text := option[0], option[1]; text != "" {
			if err := api.SetOption(&given, key, text, time.UTC); err != nil {
				return given, badField(key, err)
			}
		}
	}
	if o.CPUs != nil {
		if err := spelling.CheckCPUs(*o.CPUs); err != nil {
			return given, badField("cpus", err)
		}
		given.CPUs = cmp.Or(*o.CPUs, -1)
	}
	if o.Memory.given() {
		bytes, err := o.Memory.bytes()
		if err != nil {
			return given, badField("memory", err)
		}
		given.Memory = cmp.Or(int64(bytes), -1)
	}
	if err := spelling.CheckResources(o.Resources); err != nil {
		return given, badField("resources", err)
	}
	return given, nil
}

// A count is a number, or a word such as "unlimited". It is kept as JSON, as a size is.
type count string

func (n *count) UnmarshalJSON(data []byte) error {
	*n = count(data)
	return nil
}

// text is "" if none was given.
func (n count) text() string {
	if n == "null" {
		return ""
	}
	return settings.Text(string(n))
}
