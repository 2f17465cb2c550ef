package worker

import (
	"cmp"
	"time"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker/internal/capacity"
)

// detectCapacity fills in the CPUs and the memory that a config leaves open.
func (c *Config) detectCapacity() {
	if c.CPUs == 0 || c.Memory == 0 {
		found := capacity.Detect()
		c.CPUs, c.Memory = cmp.Or(c.CPUs, found.CPUs), cmp.Or(c.Memory, int64(found.Memory))
	}
}

func (c *Config) capacity() (*pb.Resources, error) {
	named, err := api.NamedToProto(c.Resources)
	offered := &pb.Resources{Cpus: max(c.CPUs, 0), Memory: uint64(max(c.Memory, 0)), Named: named}
	return offered, cmp.Or(err, api.CheckResources(offered))
}

// Usage is what an attempt has used. A figure that is not known is 0.
type Usage struct {
	// PeakMemory is in bytes.
	PeakMemory int64
	CPUTime    time.Duration
}

// ReportUsage has the job's attempt keep these figures, however it ends. The last call counts.
// Commands are measured without it. Handlers are not, since they share one process.
func (j *JobInfo) ReportUsage(usage Usage) {
	// Runner cannot have another method, since users' tests implement it.
	if runner, takesIt := j.Runner.(interface{ ReportUsage(Usage) }); takesIt {
		runner.ReportUsage(usage)
	}
}

// ReportUsage keeps the figures for the completion.
func (t *task) ReportUsage(usage Usage) {
	var message *pb.Usage
	if usage.PeakMemory > 0 || usage.CPUTime > 0 {
		message = &pb.Usage{PeakMemory: uint64(max(usage.PeakMemory, 0)), CpuSeconds: float64(max(usage.CPUTime.Microseconds(), 0)) / 1e6}
	}
	t.usage.Store(message)
}
