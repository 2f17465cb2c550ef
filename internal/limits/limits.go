// Package limits holds the fixed bounds on what users and workers send.
package limits

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

// Sizes, in bytes.
const (
	Payload    = 256 << 10
	Result     = 256 << 10
	Config     = 64 << 10
	Context    = 64 << 10
	Descriptor = 128 << 10
	Error      = 8 << 10
	Key        = 1 << 10
	Tenant     = 256
	Label      = 256
	Note       = 512
	Log        = 4 << 20
	// A payload of LargePayload or more may be stored apart from its job, and one over LargestTracked is left out of KV.
	LargePayload   = 1 << 10
	LargestTracked = 16 << 10
	// ChildBytes is for all the children of one job, and GangChildBytes for those of a gang.
	ChildBytes     = 64 << 20
	GangChildBytes = 1 << 20
	// Batch is where a sender closes a message. The item that passes it still
	// fits in the 1 MiB that NATS allows.
	Batch = 256 << 10
)

// Counts.
const (
	Queues  = 256
	Types   = 1000
	Workers = 10_000
	Slots   = 20_000
	// Ahead is how many jobs a worker holds beyond its slots.
	Ahead  = 4096
	Labels = 32
	// Nesting is for JSON and YAML.
	Nesting = 200
	Nodes   = 256
	GPUs    = 64
	// Resources is how many named ones a job or a worker lists.
	Resources = 32
	// Classes is how many different sets of needs the live jobs of a queue can have.
	Classes = 10_000
	Steps   = 1000
	// Children is for one job, besides its then child, and Generations is how deep children can have children.
	Children    = 100_000
	Generations = 10
	// EndedBatches is how many of each kind keep their settings, their errors and the counts of their forgotten jobs.
	EndedBatches = 10_000
	Schedules    = 10_000
	// Tenants is how many have settings, and also how many are remembered that have neither settings nor live jobs.
	Tenants = 100_000
	// RunLogLines is how many of a detector's lines its run keeps.
	RunLogLines = 20
	// BatchJobs is for one submit or wait, and BatchChanges for one cancel or retry.
	BatchJobs    = 5000
	BatchChanges = 1000
)

// A worker holds a job ahead of a free slot for at most AheadTime, and only if such jobs take less than ShortJob.
const (
	AheadTime = 100 * time.Millisecond
	ShortJob  = 30 * time.Millisecond
)

// The most that a job can ask for, or a worker have. With these, no sum over a queue's workers overflows.
const (
	CPUs = 100_000
	// Memory is in bytes.
	Memory = 1 << 49
	// Amount is of one named resource.
	Amount = 1_000_000_000
)

// CheckSize returns an error if data is over a limit.
func CheckSize(what string, size int64, limit int) error {
	if size > int64(limit) {
		return fmt.Errorf("the %s is %d bytes, over the limit of %d KiB: store the data elsewhere and pass its name", what, size, limit>>10)
	}
	return nil
}

// CheckText returns an error unless text is UTF-8, of at most limit bytes.
func CheckText(what, text string, limit int) error {
	if len(text) > limit {
		return fmt.Errorf("the %s is %d bytes, over the limit of %d", what, len(text), limit)
	}
	if !utf8.ValidString(text) {
		return fmt.Errorf("the %s %q is not UTF-8", what, text)
	}
	return nil
}

// CheckLabels returns an error unless labels can describe or select workers.
func CheckLabels(labels map[string]string) error { return checkPairs("label", labels) }

// CheckTags returns an error unless a job can have these.
func CheckTags(tags map[string]string) error {
	for name := range tags {
		if strings.Contains(name, "=") {
			return fmt.Errorf("the name of the tag %.80q has an =", name)
		}
	}
	return checkPairs("tag", tags)
}

func checkPairs(noun string, pairs map[string]string) error {
	if len(pairs) > Labels {
		return fmt.Errorf("there are %d %ss, over the limit of %d", len(pairs), noun, Labels)
	}
	for name, value := range pairs {
		if name == "" {
			return fmt.Errorf("the %s with the value %q has no name", noun, value)
		}
		if err := CheckText(noun, name+"="+value, Label); err != nil {
			return err
		}
	}
	return nil
}

// CheckGPUs returns an error unless these can name a worker's devices.
func CheckGPUs(devices []string) error {
	if len(devices) > GPUs {
		return fmt.Errorf("there are %d GPUs, over the limit of %d", len(devices), GPUs)
	}
	for i, device := range devices {
		if !deviceName.MatchString(device) || slices.Contains(devices[:i], device) {
			return fmt.Errorf("the GPU %.80q is listed twice, or is neither a number nor a UUID such as GPU-5e1f…", device)
		}
	}
	return nil
}

var deviceName = regexp.MustCompile(`^(\d{1,3}|(GPU|MIG)-[\w/-]{1,60})$`)

// Clip makes any text into UTF-8 of at most limit bytes, marking a cut with "…".
func Clip(text string, limit int) string {
	text = strings.ToValidUTF8(text, "\uFFFD")
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit-len("…")], "") + "…"
}

// ClipMiddle is Clip for an error, whose end most often says what went wrong.
func ClipMiddle(text string, limit int) string {
	if text = strings.ToValidUTF8(text, "\uFFFD"); len(text) <= limit {
		return text
	}
	return Clip(text, limit/4) + strings.ToValidUTF8(text[len(text)-limit*3/4:], "")
}
