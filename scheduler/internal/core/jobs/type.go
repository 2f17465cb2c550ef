package jobs

import (
	"cmp"

	"github.com/muster/muster/internal/api"
)

// A Type is the store's part of a job type. It lasts for as long as a job of it is kept.
type Type[L any] struct {
	Name   string
	Counts Counts
	// byKey has the live jobs that have a dedupe key.
	byKey map[string]*Job[L]
}

// CountsOf returns the counts of a type's jobs.
func (s *Store[L]) CountsOf(typeName string) *Counts {
	if t := s.types[typeName]; t != nil {
		return &t.Counts
	}
	return &Counts{}
}

func (s *Store[L]) typeNamed(name string) *Type[L] {
	t := s.types[name]
	if t == nil {
		t = &Type[L]{Name: name}
		s.types[name] = t
	}
	return t
}

// Twin returns the live job whose dedupe key keeps a caller's job from being made, or nil.
func (s *Store[L]) Twin(typeName, caller, tenant, key string) *Job[L] {
	if t := s.types[typeName]; t != nil && key != "" {
		return t.byKey[scoped(key, s.private(caller), caller, tenant)]
	}
	return nil
}

// scoped joins with a byte that UTF-8 lacks, so that no key can pass for another caller's.
func scoped(key string, private bool, caller, tenant string) string {
	if !private {
		return key
	}
	return caller + "\xff" + cmp.Or(tenant, api.DefaultTenant) + "\xff" + key
}

// SharedKey is the job's dedupe key, if detectors and operators go by it.
func (j *Job[L]) SharedKey() string {
	if j.privateKey {
		return ""
	}
	return j.Options().GetDedupeKey()
}

// setKey goes by the caller's role at present, and so also holds for the jobs that release 1 stored.
func (s *Store[L]) setKey(j *Job[L], live bool) {
	if live {
		j.privateKey = j.Options().Run == "" && s.private(j.Caller())
	}
	switch t, key := j.Type, scoped(j.Options().DedupeKey, j.privateKey, j.Caller(), j.Tenant()); {
	case live && t.byKey == nil:
		t.byKey = map[string]*Job[L]{key: j}
	case live:
		t.byKey[key] = j
	case t.byKey[key] == j:
		delete(t.byKey, key)
	}
}
