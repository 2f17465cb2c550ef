package web

import (
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/muster/muster/internal/api"
)

// A document is OpenAPI 3.0, as far as the routes need it.
type document struct {
	OpenAPI    string                          `json:"openapi"`
	Info       map[string]string               `json:"info"`
	Paths      map[string]map[string]operation `json:"paths"`
	Components map[string]map[string]*schema   `json:"components"`
	Security   []map[string][]string           `json:"security"`
}

type operation struct {
	ID         string             `json:"operationId"`
	Summary    string             `json:"summary"`
	Parameters []parameter        `json:"parameters,omitempty"`
	Body       *message           `json:"requestBody,omitempty"`
	Responses  map[string]message `json:"responses"`
}

type parameter struct {
	Name        string  `json:"name"`
	In          string  `json:"in"`
	Description string  `json:"description,omitempty"`
	Required    bool    `json:"required,omitempty"`
	Schema      *schema `json:"schema"`
}

type message struct {
	Description string                        `json:"description,omitempty"`
	Required    bool                          `json:"required,omitempty"`
	Content     map[string]map[string]*schema `json:"content,omitempty"`
}

func messageOf(description, mediaType string, s *schema) message {
	return message{Description: description, Content: map[string]map[string]*schema{mediaType: {"schema": s}}}
}

var pathParameter = regexp.MustCompile(`\{(\w+)\}`)

func describeAPI(routes []route) document {
	known := &schemas{named: map[string]*schema{}}
	doc := document{
		OpenAPI: "3.0.3", Info: map[string]string{"title": "Muster", "version": api.BuildVersion()},
		Paths: map[string]map[string]operation{}, Components: map[string]map[string]*schema{"schemas": known.named, "securitySchemes": {"token": {Type: "http", Scheme: "bearer"}}},
		// An admin with no auth needs none.
		Security: []map[string][]string{{}, {"token": {}}},
	}
	for _, r := range routes {
		if doc.Paths[apiRoot+r.path] == nil {
			doc.Paths[apiRoot+r.path] = map[string]operation{}
		}
		doc.Paths[apiRoot+r.path][strings.ToLower(r.method)] = r.describe(known)
	}
	return doc
}

func (r route) describe(known *schemas) operation {
	op := operation{ID: r.id, Summary: r.summary, Responses: r.describeReplies(known)}
	for _, match := range pathParameter.FindAllStringSubmatch(r.path, -1) {
		op.Parameters = append(op.Parameters, parameter{Name: match[1], In: "path", Required: true, Schema: &schema{Type: "string"}})
	}
	query := fieldsOf(r.query)
	for _, name := range slices.Sorted(maps.Keys(query)) {
		field := query[name]
		op.Parameters = append(op.Parameters, parameter{name, "query", field.Tag.Get("doc"), isRequired(field), known.of(field.Type)})
	}
	if r.body != reflect.TypeFor[none]() {
		op.Body = new(messageOf("", jsonType, known.of(r.body)))
		op.Body.Required = len(known.inline(r.body).Required) > 0
	}
	return op
}

func (r route) describeReplies(known *schemas) map[string]message {
	replies := map[string]message{"default": messageOf("An error", jsonType, known.of(reflect.TypeFor[errorReply]()))}
	switch {
	case r.mediaType == jsonType:
		replies["200"] = messageOf("Any JSON", jsonType, anyJSON())
	case r.mediaType != "":
		replies["200"] = messageOf("Text", r.mediaType, &schema{Type: "string"})
	case r.reply == reflect.TypeFor[none]():
		replies["204"] = message{Description: "Done"}
	case r.creates:
		replies["201"] = messageOf("It is on disk", jsonType, known.of(r.reply))
		replies["200"] = messageOf("It was there already", jsonType, known.of(r.reply))
	default:
		replies["200"] = messageOf("Done", jsonType, known.of(r.reply))
	}
	return replies
}
