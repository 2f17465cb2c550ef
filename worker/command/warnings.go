package command

import (
	"log/slog"
	"slices"
	"strings"

	"github.com/muster/muster/worker/internal/process"
)

// Warn logs what is likely to go wrong with the type on this machine: a program
// that cannot start, or one that would misread the payload. [Machine.Prepare] calls it.
func (t *Type) Warn(log *slog.Logger) {
	if err := t.findProgram(); err != nil {
		log.Warn("this worker cannot start the type's jobs until its program is installed or mended", "type", t.name, "cause", err)
	}
	for _, other := range []struct {
		name    string
		program *program
	}{{"detector", t.detect}, {"prewarm", t.prewarm}, {"health check", t.check}} {
		if err := t.find(other.program); err != nil {
			log.Warn("the type's "+other.name+" will fail until its program is installed or mended", "type", t.name, "cause", err)
		}
	}
	switch t.misreadsPayload() {
	case "ffmpeg":
		log.Warn("ffmpeg takes the payload on its standard input for keys, and quits early at a q: give the type `stdin: none`", "type", t.name)
	case "ssh":
		log.Warn("ssh sends the payload on its standard input to the remote command: give the type `stdin: none`, or `stdin: payload` if that is meant", "type", t.name)
	}
}

func (t *Type) findProgram() error {
	if t.image != nil {
		return nil
	}
	return t.find(t.run)
}

// find passes over a shell string, and a program whose name or PATH depends on the job.
func (t *Type) find(p *program) error {
	if p == nil || len(p.args) == 0 || !p.args[0].isLiteral() {
		return nil
	}
	spec := process.Spec{Dir: t.dir, Env: inherited()}
	if at := slices.IndexFunc(t.env, func(entry envEntry) bool { return entry.name == "PATH" }); at >= 0 {
		if !t.env[at].value.isLiteral() {
			return nil
		}
		spec.Env = append(spec.Env, "PATH="+t.env[at].value.outline())
	}
	return process.Check(p.args[0].outline(), spec)
}

func (t template) isLiteral() bool {
	return !slices.ContainsFunc(t, func(p part) bool { return p.path != nil })
}

// outline is the text with unknownValue for each value.
func (t template) outline() string {
	var text strings.Builder
	for _, p := range t {
		if text.WriteString(p.text); p.path != nil {
			text.WriteString(unknownValue)
		}
	}
	return text.String()
}
