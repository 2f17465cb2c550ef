package main

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/wire"
)

type pair struct {
	key   string
	value json.RawMessage
}

// parsePairs reads KEY=VALUE, where the value is a string, and KEY:=JSON.
func parsePairs(args []string) ([]pair, error) {
	var pairs []pair
	for _, arg := range args {
		key, text, found := strings.Cut(arg, "=")
		key, isJSON := strings.CutSuffix(key, ":")
		if !found || key == "" {
			return nil, usage("%.80q is not KEY=VALUE or KEY:=JSON", arg)
		}
		if slices.ContainsFunc(pairs, func(p pair) bool { return p.key == key }) {
			return nil, usage("%s is given twice", key)
		}
		if err := limits.CheckText("argument", arg, len(arg)); err != nil {
			return nil, api.Invalid(err)
		}
		if !isJSON {
			text = wire.Quote(text)
		} else if !json.Valid([]byte(text)) {
			return nil, usage("the value of %s is not JSON: for a string, write %[1]s=%.80s", key, text)
		}
		pairs = append(pairs, pair{key, json.RawMessage(text)})
	}
	return pairs, nil
}

func parseSettings(args []string) (client.Settings, error) {
	pairs, err := parsePairs(args)
	settings := client.Settings{}
	for _, p := range pairs {
		settings[p.key] = p.value
	}
	return settings, err
}

// parsePayload takes --payload, or else makes an object of pairs.
func parsePayload(c *cli.Context, args []string) (json.RawMessage, error) {
	if c.IsSet("payload") {
		if len(args) > 0 {
			return nil, usage("give either --payload or KEY=VALUE, not both")
		}
		payload := json.RawMessage(strings.TrimSpace(c.String("payload")))
		return payload, api.Invalid(limits.CheckJSON("payload", payload, limits.Payload))
	}
	pairs, err := parsePairs(args)
	members := make([]string, len(pairs))
	for i, p := range pairs {
		members[i] = wire.Quote(p.key) + ":" + string(p.value)
	}
	return json.RawMessage("{" + strings.Join(members, ",") + "}"), err
}

func parseLabels(c *cli.Context, flag string) (map[string]string, error) {
	labels := map[string]string{}
	for _, arg := range c.StringSlice(flag) {
		name, value, found := strings.Cut(arg, "=")
		if !found {
			return nil, usage("--%s takes NAME=VALUE, and %q has no =", flag, arg)
		}
		labels[name] = value
	}
	return labels, api.Invalid(limits.CheckLabels(labels))
}
