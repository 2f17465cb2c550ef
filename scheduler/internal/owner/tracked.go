package owner

import (
	"strconv"
	"time"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

// appendTracked appends a job as KV holds it, which is as client.Job's JSON.
func appendTracked(out []byte, queue string, record *pb.Job) ([]byte, error) {
	if isOrdinary(record) {
		return appendOrdinary(out, queue, record), nil
	}
	job := client.JobFromProto(queue, record)
	if len(job.Payload) > limits.LargestTracked {
		job.Payload = nil
	}
	if len(job.Result) > limits.LargestTracked {
		job.Result = nil
	}
	value, err := wire.Marshal(job)
	return append(out, value...), err
}

func isOrdinary(record *pb.Job) bool {
	spec, status := record.Spec, record.Status
	attempts := status.GetAttempts()
	return spec.Options == nil && status.GetChildren() == 0 && len(spec.Payload) <= limits.LargestTracked && len(status.GetResult()) <= limits.LargestTracked &&
		status.GetError() == "" && status.GetProgress() == nil && (len(attempts) == 0 || len(attempts) == 1 && isBare(attempts[0]))
}

// isBare allows usage, which every command has.
func isBare(a *pb.Attempt) bool {
	return a.Error == "" && a.Gpus == 0 && !a.Service && a.Gang == nil && a.Request == nil
}

// appendOrdinary does without encoding/json, which would take more time than all the scheduling.
func appendOrdinary(out []byte, queue string, record *pb.Job) []byte {
	spec, status := record.Spec, record.Status
	out = appendText(out, `{"id":`, spec.Id)
	out = appendText(out, `,"queue":`, queue)
	out = appendText(out, `,"type":`, spec.Type)
	out = appendText(out, `,"tenant":`, spec.Tenant)
	out = strconv.AppendInt(append(out, `,"priority":`...), int64(spec.Priority), 10)
	out = appendText(out, `,"state":`, max(status.GetState(), pb.JobState_JOB_STATE_PENDING).Word())
	out = appendRaw(out, `,"payload":`, spec.Payload)
	out = appendRaw(out, `,"result":`, status.GetResult())
	for _, attempt := range status.GetAttempts() {
		out = strconv.AppendInt(append(out, `,"attempts":[{"number":`...), int64(attempt.Number), 10)
		out = appendText(out, `,"worker":`, attempt.Worker)
		out = appendInstant(out, `,"started_at":`, attempt.StartedAt)
		out = appendInstant(out, `,"finished_at":`, attempt.FinishedAt)
		out = append(appendUsage(out, attempt.Usage), "}]"...)
	}
	if spec.SubmittedBy != subjects.Anonymous {
		out = appendText(out, `,"submitted_by":`, spec.SubmittedBy)
	}
	out = appendInstant(out, `,"submitted_at":`, spec.SubmittedAt)
	out = appendInstant(out, `,"finished_at":`, status.GetFinishedAt())
	if out = appendText(appendText(out, `,"batch":`, spec.Batch), `,"parent":`, spec.Parent); spec.Then {
		out = append(out, `,"then":true`...)
	}
	return append(out, '}')
}

func appendUsage(out []byte, usage *pb.Usage) []byte {
	if usage == nil || !api.IsPlausible(usage) {
		return out
	}
	if usage.PeakMemory > 0 {
		out = strconv.AppendUint(append(out, `,"peak_memory":`...), usage.PeakMemory, 10)
	}
	if usage.CpuSeconds > 0 {
		out = strconv.AppendFloat(append(out, `,"cpu_seconds":`...), usage.CpuSeconds, 'f', -1, 64)
	}
	return out
}

// appendText, appendRaw and appendInstant leave out a field that is empty.
func appendText(out []byte, name, text string) []byte {
	if text == "" {
		return out
	}
	for i := range len(text) {
		if b := text[i]; b < ' ' || b > '~' || b == '"' || b == '\\' {
			return appendRaw(out, name, wire.Quote(text))
		}
	}
	return append(append(append(append(out, name...), '"'), text...), '"')
}

func appendRaw(out []byte, name, value string) []byte {
	if value == "" {
		return out
	}
	return append(append(out, name...), value...)
}

func appendInstant(out []byte, name string, at int64) []byte {
	if at == 0 {
		return out
	}
	return append(time.Unix(0, at).UTC().AppendFormat(append(append(out, name...), '"'), time.RFC3339Nano), '"')
}
