package command

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/worker"
)

type proposal = worker.Proposal[json.RawMessage]

var proposalKeys = append([]string{"payload", "summary"}, api.OptionKeys()...)

func parseProposal(line string) (p proposal, err error) {
	var object map[string]json.RawMessage
	escaped := escapeRawBytes(line, func(valid string) string { return valid })
	if json.Valid([]byte(line)) {
		_ = json.Unmarshal([]byte(escaped), &object) // Any other value leaves it nil.
	}
	if object == nil {
		return proposalOf("line", line), nil
	}
	if p.Options, err = readOptions("a proposal", object, proposalKeys, "dedupe_key", "tenant", "priority"); err != nil {
		return p, err
	}
	if value := object["priority"]; value != nil && json.Unmarshal(value, &p.Priority) != nil {
		return p, fmt.Errorf("the priority %.40s is not a whole number", value)
	}
	key, keyErr := textOf(object["dedupe_key"])
	tenant, tenantErr := textOf(object["tenant"])
	summary, err := textOf(object["summary"])
	if err != nil {
		summary = string(object["summary"]) // It is only shown, and may have been cut in the middle of a character.
	}
	p.Payload, p.DedupeKey, p.Summary, p.Tenant = object["payload"], nameOf(key), nameOf(summary), tenant
	return p, cmp.Or(keyErr, tenantErr)
}

// proposalOf makes a proposal that is named by its one value.
func proposalOf(field, text string) proposal {
	name := nameOf(text)
	p := proposal{Payload: json.RawMessage(`{"` + field + `":` + quote(text) + `}`), DedupeKey: name, Summary: name}
	if len(name) > limits.Key {
		p.DedupeKey = fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(text)))
	}
	return p
}
