package web

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// scrapeTimeout is within the 10 seconds that Prometheus waits by default.
const scrapeTimeout = 5 * time.Second

func (s *Server) serveMetrics() http.HandlerFunc {
	process := prometheus.NewRegistry()
	process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), scrapeTimeout)
		defer cancel()
		fleet := prometheus.NewRegistry()
		fleet.MustRegister(s.takeSnapshot(ctx))
		promhttp.HandlerFor(prometheus.Gatherers{fleet, process}, promhttp.HandlerOpts{}).ServeHTTP(w, r)
	}
}

// A snapshot is what one scrape found. What did not answer is nil.
type snapshot struct {
	ready  bool
	status *pb.Status
	queues []*pb.Metrics
}

func (s *Server) takeSnapshot(ctx context.Context) *snapshot {
	found := &snapshot{ready: s.config.Ready()}
	c, err := s.clientFor("", subjects.Anonymous)
	if err != nil {
		return found
	}
	status, err := c.Status(ctx)
	if err != nil {
		return found
	}
	found.status, found.queues = status, make([]*pb.Metrics, len(status.Queues))
	var asking sync.WaitGroup
	for i, queue := range status.Queues {
		if c, err := c.In(queue.Name); err == nil && queue.Owner != "" {
			asking.Go(func() {
				if metrics, err := c.Metrics(ctx); err == nil {
					found.queues[i] = metrics
				}
			})
		}
	}
	asking.Wait()
	return found
}

// Describe names nothing, which leaves the registry to check what is collected.
func (*snapshot) Describe(chan<- *prometheus.Desc) {}

func (s *snapshot) Collect(metrics chan<- prometheus.Metric) {
	out := series{metrics: metrics}
	out.gauge("admin_ready", "Whether this admin serves the queues that are its share.", oneIf(s.ready))
	if s.status == nil {
		return
	}
	admins := map[string]float64{"active": 0, "stopped": 0}
	for _, admin := range s.status.Admins {
		admins[admin.State]++
	}
	for state, n := range admins {
		out.with("state", state).gauge("admins", "Admins, by state.", n)
	}
	out.gauge("status_warnings", "Warnings that muster status gives, such as that a replica is down.", float64(len(s.status.Warnings)))
	out.with("queue", "").problems(pb.ProblemKind_PROBLEM_KIND_WARNING, countWarnings(s.status))
	var used, limit uint64
	for i, q := range s.queues {
		queue := out.with("queue", s.status.Queues[i].Name)
		queue.gauge("queue_damaged", "Whether the queue is stopped until it is repaired.", oneIf(s.status.Queues[i].State == api.QueueDamaged))
		queue.problems(pb.ProblemKind_PROBLEM_KIND_QUEUE_DOWN, oneIf(s.status.Queues[i].State != api.QueueServing))
		if queue.gauge("queue_up", "Whether the queue's owner answered.", oneIf(q != nil)); q != nil {
			collectQueue(queue, q)
			used, limit = max(used, q.StorageUsedBytes), max(limit, q.StorageLimitBytes)
		}
	}
	if limit > 0 {
		out.gauge("storage_used_bytes", "What one replica of everything takes.", float64(used))
		out.gauge("storage_limit_bytes", "The most that it may take.", float64(limit))
	}
}

func collectQueue(out series, q *pb.Metrics) {
	out.gauge("workers", "Connected workers.", float64(q.Workers))
	out.gauge("worker_slots", "Slots of all workers.", float64(q.Slots))
	out.gauge("worker_slots_used", "Slots that are taken.", float64(q.SlotsUsed))
	out.gauge("service_slots", "Service slots of all workers.", float64(q.ServiceSlots))
	out.gauge("service_slots_used", "Service slots that are taken.", float64(q.ServiceSlotsUsed))
	out.gauge("gpus", "GPUs of all workers.", float64(q.Gpus))
	out.gauge("gpus_used", "GPUs that are taken.", float64(q.GpusUsed))
	collectResources(out, q.Capacity, q.Requested)
	out.gauge("backlog_jobs", "Jobs that have not ended.", float64(q.Backlog))
	out.gauge("backlog_limit_jobs", "The queue's max_backlog.", float64(q.MaxBacklog))
	out.counter("takeovers_total", "Times that the queue has had a new or restarted owner.", q.Takeovers)
	out.counter("storage_damages_total", "Times that a copy of the queue's stored data was found damaged.", q.Damages)
	out.histogram("commit_duration_seconds", "Time to store a step in the journal.", q.CommitSeconds)
	for _, t := range q.Types {
		collectType(out.with("type", t.Type), t)
	}
	for kind := pb.ProblemKind_PROBLEM_KIND_QUEUE_DOWN + 1; kind < pb.ProblemKind_PROBLEM_KIND_WARNING; kind++ {
		out.problems(kind, float64(q.Problems[kind.Word()]))
	}
	for _, s := range q.Schedules {
		schedule := out.with("schedule", s.Name)
		schedule.gauge("schedule_last_success_timestamp_seconds", "When a job or a pipeline of the schedule last completed, or 0.", float64(s.LastSuccess.GetSeconds()))
		schedule.gauge("schedule_paused", "Whether the schedule is paused.", oneIf(s.Paused))
	}
}

func countWarnings(status *pb.Status) (n float64) {
	for _, p := range status.Problems {
		n += oneIf(p.Kind == pb.ProblemKind_PROBLEM_KIND_WARNING)
	}
	return n
}

func (s series) problems(kind pb.ProblemKind, n float64) {
	s.with("kind", kind.Word()).gauge("problems", "What is wrong at present, as muster status lists it.", n)
}

func collectResources(out series, capacity, requested *pb.Resources) {
	out.gauge("cpus", "CPUs of all workers.", capacity.GetCpus())
	out.gauge("cpus_requested", "CPUs that are set aside for jobs.", requested.GetCpus())
	out.gauge("memory_bytes", "Memory of all workers.", float64(capacity.GetMemory()))
	out.gauge("memory_requested_bytes", "Memory that is set aside for jobs.", float64(requested.GetMemory()))
	for name, amount := range capacity.GetNamed() {
		named := out.with("resource", name)
		named.gauge("resources", "A named resource of all workers.", float64(amount))
		named.gauge("resources_requested", "How much of a named resource is set aside for jobs.", float64(requested.GetNamed()[name]))
	}
}

func collectType(out series, t *pb.TypeMetrics) {
	n := t.Jobs
	for state, count := range map[string]uint32{
		"pending": n.GetPending(), "assigned": n.GetAssigned(), "running": n.GetRunning(),
		"completed": n.GetCompleted(), "failed": n.GetFailed(), "canceled": n.GetCanceled(), "stale": n.GetStale(),
	} {
		out.with("state", state).gauge("jobs", "Jobs that are kept, by state.", float64(count))
	}
	for outcome, count := range map[string]uint64{"completed": t.Completed, "failed": t.Failed, "canceled": t.Canceled, "stale": t.Stale} {
		out.with("outcome", outcome).counter("jobs_finished_total", "Jobs that ended, by outcome.", count)
	}
	for outcome, count := range map[string]uint64{"good": t.GoodDetections, "failed": t.FailedDetections} {
		out.with("outcome", outcome).counter("detections_total", "Detections that ended, by outcome.", count)
	}
	out.counter("jobs_submitted_total", "Jobs that were accepted.", t.Submitted)
	out.counter("jobs_requeued_total", "Attempts that ended with their job pending again.", t.Requeued)
	out.gauge("jobs_ready_or_running", "Jobs that are running, or would be if workers had room. An autoscaler can go by this.", float64(t.ReadyOrRunning))
	out.gauge("oldest_wait_seconds", "The longest wait of a job that waits for no time and no step.", t.OldestWaitSeconds)
	out.histogram("job_wait_seconds", "Time from when a job could start until it was assigned.", t.WaitSeconds)
	out.histogram("job_run_seconds", "Time that an attempt took.", t.RunSeconds)
	// A type that nothing measures, such as a Go handler's, has no series that would say it uses nothing.
	if t.CpuSeconds > 0 {
		out.sum("job_cpu_seconds_total", "CPU time of the attempts that were measured.", t.CpuSeconds)
	}
	if t.PeakMemory > 0 {
		out.gauge("job_peak_memory_bytes", "The highest peak of memory among the attempts that were measured.", float64(t.PeakMemory))
	}
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

// series writes metrics that share some labels.
type series struct {
	metrics       chan<- prometheus.Metric
	names, values []string
}

func (s series) with(name, value string) series {
	return series{s.metrics, append(slices.Clip(s.names), name), append(slices.Clip(s.values), value)}
}

func (s series) describe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("muster_"+name, help, s.names, nil)
}

func (s series) gauge(name, help string, value float64) {
	s.metrics <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.GaugeValue, value, s.values...)
}

func (s series) counter(name, help string, value uint64) { s.sum(name, help, float64(value)) }

func (s series) sum(name, help string, value float64) {
	s.metrics <- prometheus.MustNewConstMetric(s.describe(name, help), prometheus.CounterValue, value, s.values...)
}

func (s series) histogram(name, help string, h *pb.Histogram) {
	buckets := map[float64]uint64{}
	for i, count := range h.GetCounts()[:min(len(h.GetCounts()), len(h.GetBounds()))] {
		buckets[h.Bounds[i]] = count
	}
	s.metrics <- prometheus.MustNewConstHistogram(s.describe(name, help), h.GetCount(), h.GetSum(), buckets, s.values...)
}
