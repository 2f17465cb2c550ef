package starter

import (
	"encoding/json"
	"fmt"

	"github.com/muster/muster/internal/settings"
)

// A schema is the part of JSON Schema that job files need. Rules that span keys are left to `muster worker check`.
type schema struct {
	Dialect     string            `json:"$schema,omitempty"`
	Description string            `json:"description,omitempty"`
	Type        []string          `json:"type,omitempty"`
	Enum        []string          `json:"enum,omitempty"`
	Minimum     *int              `json:"minimum,omitempty"`
	Pattern     string            `json:"pattern,omitempty"`
	Items       *schema           `json:"items,omitempty"`
	Names       *schema           `json:"propertyNames,omitempty"`
	Properties  map[string]schema `json:"properties,omitempty"`
	LeastKeys   int               `json:"minProperties,omitempty"`
	// Others is false, or the schema of every other key.
	Others json.RawMessage `json:"additionalProperties,omitempty"`
}

const namePattern = "^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"

func of(description string, types ...string) schema {
	return schema{Description: description, Type: types}
}

// text takes any scalar, since Muster reads one as it is spelled.
func text(description string) schema { return of(description, "string", "number", "boolean") }

func count(description string) schema {
	return schema{Description: description, Type: []string{"integer"}, Minimum: new(0)}
}

func texts(description string) schema {
	return schema{Description: description, Type: []string{"array"}, Items: new(text(""))}
}

func program(description string) schema {
	return schema{Description: description + " A list runs with no shell, and a string goes to the shell.", Type: []string{"string", "boolean", "array"}, Items: new(text(""))}
}

func keys(description string, properties map[string]schema) schema {
	return schema{Description: description, Type: []string{"object", "null"}, Properties: properties, Others: json.RawMessage("false")}
}

func named(description, pattern string, each schema) schema {
	others, _ := json.Marshal(each) // It holds nothing that can fail.
	return schema{Description: description, Type: []string{"object", "null"}, Names: &schema{Pattern: pattern}, Others: others}
}

func policySchema() schema {
	properties := map[string]schema{}
	for _, s := range settings.Policies {
		help := fmt.Sprintf("%s The default is %s.", s.Help, s.Default)
		if properties[s.Key] = text(help); s.Mapping {
			amounts := named(help, namePattern, schema{Type: []string{"integer", "string"}, Minimum: new(0)})
			amounts.Type = append(amounts.Type, "string")
			properties[s.Key] = amounts
		}
	}
	return keys("Defaults for the type's settings.", properties)
}

func fieldSchema() schema {
	return keys("", map[string]schema{
		"type":      {Description: "The default is string.", Enum: []string{"bool", "integer", "number", "string", "bytes", "duration", "enum", "list", "object"}},
		"default":   of("The value until an operator saves another."),
		"label":     text("The field's name in the form."),
		"help":      text("A line under the field."),
		"section":   text("The title under which the form has the field."),
		"required":  of("Hold the type's jobs back until the field has a value.", "boolean"),
		"sensitive": of("Keep the value out of what Muster shows.", "boolean"),
		"multiline": of("Give a string room for several lines in the form.", "boolean"),
		"min":       text("The least value, or length of a string or a list."),
		"max":       text("The greatest value, or length of a string or a list."),
		"options":   texts("What a string, an enum or each item of a list may be."),
		"pattern":   text("An RE2 expression that a whole string, or each item of a list, must match."),
		"show_when": of("Show the field only while another has some values, such as {mode: [fast, safe]}.", "object"),
	})
}

func healthSchema() schema {
	return keys("How the worker checks a service: by one of http, tcp and run.", map[string]schema{
		"http":     text("A path that must answer a GET with a status under 400."),
		"tcp":      of("The port must take a connection.", "boolean"),
		"run":      program("A program that must exit with 0."),
		"startup":  text("How long the service has to pass for the first time."),
		"interval": text("The pause between checks."),
		"timeout":  text("The limit for one check."),
		"failures": count("How many in a row restart the service."),
		"scheme":   text("What the endpoint starts with."),
	})
}

func warmSchema() schema {
	s := keys("Keep the program running between jobs: true, or limits on its processes.", map[string]schema{
		"idle_timeout": text("A process ends after this long with no job. The default is 5m."),
		"max_jobs":     count("A process ends after this many jobs."),
		"max_memory":   text("A process ends if it has more than this after a job, such as 2GiB."),
	})
	s.Type = []string{"object", "boolean"}
	return s
}

func programSchema() schema {
	properties := map[string]schema{"python": text("A Python app, as MODULE:VARIABLE. It takes the place of run.")}
	for _, key := range []string{"run", "env", "image", "container_args", "warm"} {
		properties[key] = typeSchema().Properties[key]
	}
	return keys("", properties)
}

func typeSchema() schema {
	return keys("", map[string]schema{
		"description":  text("A line for `muster type list`."),
		"version":      count("Where connected workers' files differ, the higher gives the policy and the form."),
		"concurrency":  count("The most jobs of this type at once on one worker."),
		"run":          program("The program for each job."),
		"stdin":        {Description: "What the program has on its standard input. The default is payload.", Enum: []string{"payload", "none"}},
		"spawns":       texts("The types of the children that its jobs may make, by adding lines to the file MUSTER_SPAWN."),
		"stop_timeout": text("Short for the same key under policy: how long the program gets between TERM and KILL."),
		"env":          named("More environment variables.", "^[A-Za-z_][A-Za-z0-9_]*$", of("", "string", "number", "boolean", "null")),
		"detect": keys("How to find work: by run, by glob, or by the warm program.", map[string]schema{
			"run":  program("A program that prints a proposal a line."),
			"glob": text("A pattern. Each file that it matches is a job, with payload.path."),
			"warm": of("Ask the type's warm program.", "boolean"),
		}),
		"config":         named("Values that operators set, which make the type's form.", "", fieldSchema()),
		"policy":         policySchema(),
		"kind":           {Description: "A service runs until it is stopped.", Enum: []string{"batch", "service"}},
		"health":         healthSchema(),
		"prewarm":        program("A program that gets ready for the job that is likely to be next."),
		"warm":           warmSchema(),
		"image":          text("A container image to run the job in."),
		"container_args": texts("Options for the container runtime's run command."),
	})
}

// Schema returns the JSON Schema of job files.
func Schema() []byte {
	root := keys("A Muster job file.", map[string]schema{
		"types":    named("Job types, by name.", namePattern, typeSchema()),
		"programs": named("Warm programs that say themselves which types they have, by name.", "", programSchema()),
		"queues":   of("What `muster apply` saves. A worker passes over it."),
	})
	root.Dialect, root.Type, root.LeastKeys = "http://json-schema.org/draft-07/schema#", []string{"object"}, 1
	data, _ := json.MarshalIndent(root, "", "  ") // As in named.
	return append(data, '\n')
}
