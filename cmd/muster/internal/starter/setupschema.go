package starter

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/settings"
)

// SetupSchemaName is the file that the first line of an export points editors to.
const SetupSchemaName = "muster.schema.json"

// WriteSetup makes a file for `muster apply` that is not there yet, and writes the schema beside it.
func WriteSetup(path string, setup []byte) error {
	if filepath.Base(path) == SetupSchemaName {
		return api.Errorf(api.ErrInvalid, "%s is the name of the schema: choose another for the file", SetupSchemaName)
	}
	if err := create(path, "# yaml-language-server: $schema="+SetupSchemaName+"\n"+string(setup)); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(filepath.Dir(path), SetupSchemaName), SetupSchema(), 0o666)
}

// SetupSchema returns the JSON Schema of the files of `muster apply`. They may be job files too.
func SetupSchema() []byte {
	root := rootSchema("A file for muster apply.")
	root.Required = []string{"queues"}
	data, _ := json.MarshalIndent(root, "", "  ") // As in named.
	return append(data, '\n')
}

func queuesSchema() schema {
	queue := settingsSchema("The queue's settings, and its shared context.", settings.Queues)
	queue.Properties["context"] = named("Text that every job and detection gets.", namePattern, of(""))
	queue.Patterns = map[string]schema{`^context\.`: of("Text that every job and detection gets.")}
	jobType := settingsSchema("", settings.Policies)
	jobType.Properties["config"] = named("Values of the type's own forms.", namePattern, of(""))
	jobType.Patterns = map[string]schema{`^config\.`: of(`A value of the type's own forms. "{{env.NAME}}" takes it from the environment, and hides it.`)}
	return named("What muster apply saves, by queue.", namePattern, keys("", map[string]schema{
		"settings":  queue,
		"tenants":   named("Settings, by tenant.", "", settingsSchema("", settings.Tenants)),
		"types":     named("Settings and config values, by job type.", namePattern, jobType),
		"schedules": named("Schedules, by name.", namePattern, scheduleSchema()),
	}))
}

func settingsSchema[T any](description string, table settings.Table[T]) schema {
	properties := map[string]schema{}
	for _, s := range table {
		setting := of(fmt.Sprintf("%s The default is %s.", s.Help, s.Default), "string", "number", "boolean", "null")
		if s.Mapping {
			setting.Type = append(setting.Type, "object")
		}
		properties[s.Key] = setting
	}
	return keys(description, properties)
}

// workSchema adds what both a schedule and a step have.
func workSchema(properties map[string]schema) schema {
	properties["type"] = text("The job's type.")
	properties["payload"] = of("Any value.")
	properties["payload_json"] = text("The payload as JSON text, where YAML cannot say it.")
	for _, key := range api.OptionKeys() {
		option := of("An option of the job, as for muster job submit.", "string", "number", "boolean", "null")
		if api.TakesPairs(key) {
			option.Type = append(option.Type, "object")
		}
		if key != "at" {
			properties[key] = option
		}
	}
	return keys("", properties)
}

func scheduleSchema() schema {
	step := workSchema(map[string]schema{
		"needs": of("The steps that must complete first.", "array", "string"),
		"when":  {Description: "When it runs. The default is completed.", Enum: []string{"completed", "always", "failed"}},
	})
	s := workSchema(map[string]schema{
		"cron":     text(`When it ticks, such as "30 2 * * *", "@daily" or "@every 5m".`),
		"tz":       text("The time zone of that, such as Europe/Berlin. The default is UTC."),
		"overlap":  {Description: "What a tick does while the last job is live. The default is skip.", Enum: []string{"skip", "allow"}},
		"missed":   {Description: "How many jobs make up for ticks that passed with no admin. The default is one.", Enum: []string{"one", "none"}},
		"paused":   of("A paused schedule has no ticks.", "boolean"),
		"steps":    named("A pipeline, in place of type and payload.", namePattern, step),
		"pipeline": text("A file with such a pipeline, relative to this one."),
	})
	s.Required = []string{"cron"}
	return s
}
