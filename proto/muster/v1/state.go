package musterv1

import "strings"

// Final reports whether a job in this state has ended.
func (s JobState) Final() bool { return s >= JobState_JOB_STATE_COMPLETED }

// Final reports whether a run in this state has ended.
func (s RunState) Final() bool { return s >= RunState_RUN_STATE_COMPLETED }

// Live is the number of jobs that have not ended.
func (c *JobCounts) Live() uint32 { return c.GetPending() + c.GetAssigned() + c.GetRunning() }

// Finished is the number of retained jobs that have ended.
func (c *JobCounts) Finished() uint32 {
	return c.GetCompleted() + c.GetFailed() + c.GetCanceled() + c.GetStale()
}

// Word is the state as users see it, such as "pending".
func (s JobState) Word() string {
	if known, found := jobStateWords[s]; found {
		return known
	}
	return s.String()
}

var jobStateWords = func() map[JobState]string {
	words := map[JobState]string{}
	for number, name := range JobState_name {
		words[JobState(number)] = word(name, "JOB_STATE_")
	}
	return words
}()

// Word is the state as users see it, such as "detecting".
func (s RunState) Word() string { return word(s.String(), "RUN_STATE_") }

// Word is the trigger as users see it, such as "follow_up".
func (t Trigger) Word() string { return word(t.String(), "TRIGGER_") }

// Word is the kind as users see it, such as "job_submitted".
func (k EventKind) Word() string { return word(k.String(), "EVENT_KIND_") }

// Word is the source as users see it, such as "saved".
func (s Source) Word() string { return word(s.String(), "SOURCE_") }

// Word is the type as job files spell it, such as "duration".
func (t FieldType) Word() string { return word(t.String(), "FIELD_TYPE_") }

// Word is the mode as users see it, such as "batch".
func (m Mode) Word() string { return word(m.String(), "MODE_") }

func word(name, prefix string) string { return strings.ToLower(strings.TrimPrefix(name, prefix)) }

// Word is the kind as users see it, such as "pipeline".
func (k BatchKind) Word() string { return word(k.String(), "BATCH_KIND_") }

// Word is the rule as users spell it, such as "replace", or "" if none was given.
func (d OnDuplicate) Word() string { return givenWord(d.String(), "ON_DUPLICATE_") }

// Word is the condition as users spell it, such as "always", or "" if none was given.
func (w When) Word() string { return givenWord(w.String(), "WHEN_") }

// Word is the cause as users see it, such as "expired", or "" if there is none.
func (c CanceledFor) Word() string { return givenWord(c.String(), "CANCELED_FOR_") }

func givenWord(name, prefix string) string {
	return strings.TrimPrefix(word(name, prefix), "unspecified")
}

// Word is the kind as users see it, such as "no_worker".
func (k ProblemKind) Word() string { return word(k.String(), "PROBLEM_KIND_") }
