package command

import (
	"os"
	"slices"
	"strings"

	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/process"
)

// fill returns a program with the worker's environment, and beside it the job's own.
// That does without the variables that have no value yet.
func (t *Type) fill(p *program, values *scope) (spec process.Spec, env []string, err error) {
	spec = process.Spec{Script: p.script, Dir: t.dir, Env: append(inherited(), "PWD="+t.dir)}
	if len(values.job.GPUs) > 1 {
		// To Lightning it would mean that a launcher has started the processes already.
		spec.Env = slices.DeleteFunc(spec.Env, func(entry string) bool { return strings.HasPrefix(entry, "LOCAL_RANK=") })
	}
	env = values.launcherDefaults()
	for _, arg := range p.args {
		text, err := arg.fill(values, nil)
		if err != nil {
			return spec, nil, err
		}
		spec.Args = append(spec.Args, text)
	}
	for _, v := range t.env {
		if v.name == "PATH" {
			v.value = v.value.foldersKnownAt(values.stage)
		}
		if v.value == nil || !v.value.knownAt(values.stage) {
			continue
		}
		if t.doesNotApply(v.value, values) {
			spec.Env = slices.DeleteFunc(spec.Env, func(entry string) bool { return strings.HasPrefix(entry, v.name+"=") })
			continue
		}
		text, err := v.value.fill(values, nil)
		if err != nil {
			return spec, nil, err
		}
		env = append(env, v.name+"="+text)
	}
	return spec, append(env, values.environment()...), nil
}

// doesNotApply reports whether a value is just a field that show_when can hide, and that has no value.
// Its variable is then left unset, since such a field cannot be both required and have a default.
func (t *Type) doesNotApply(value template, values *scope) bool {
	at := slices.IndexFunc(value, func(p part) bool { return p.path != nil })
	if value.outline() != unknownValue || at < 0 || value[at].path[0] != "config" || values.job.Config[value[at].path[1]] != nil {
		return false
	}
	return slices.ContainsFunc(t.descriptor.AdminForm, func(section worker.Section) bool {
		return slices.ContainsFunc(section.Fields, func(f worker.Field) bool { return f.Name == value[at].path[1] && f.ShowWhen != nil })
	})
}

func (t template) knownAt(at stage) bool {
	return !slices.ContainsFunc(t, func(p part) bool { return p.from() > at })
}

// foldersKnownAt leaves out of a PATH the folders that have no value yet, so that the others still count. It is nil if none is left.
func (t template) foldersKnownAt(at stage) (known template) {
	const separator = string(os.PathListSeparator)
	folders := []template{nil}
	for _, p := range t {
		for i, text := range strings.Split(p.text, separator) {
			if i > 0 {
				folders = append(folders, nil)
			}
			folders[len(folders)-1] = append(folders[len(folders)-1], part{text, p.path})
		}
	}
	for _, folder := range folders {
		if !folder.knownAt(at) {
			continue
		}
		if known != nil {
			known = append(known, part{text: separator})
		}
		known = append(known, folder...)
	}
	return known
}
