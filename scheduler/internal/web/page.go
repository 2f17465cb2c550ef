package web

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/wire"
)

const (
	defaultLimit = 100
	mostItems    = 1000
)

// A page is a part of a list.
type page[Item any] struct {
	Items      []Item `json:"items" required:"true"`
	NextCursor string `json:"next_cursor,omitempty" doc:"Pass this as cursor for what follows. The last page has none"`
}

func (p page[Item]) MarshalJSON() ([]byte, error) {
	encoded := struct {
		Items      []json.RawMessage `json:"items"`
		NextCursor string            `json:"next_cursor,omitempty"`
	}{make([]json.RawMessage, len(p.Items)), p.NextCursor}
	for i, item := range p.Items {
		var err error
		if encoded.Items[i], err = encode(item); err != nil {
			return nil, err
		}
	}
	return wire.Marshal(encoded)
}

type paging struct {
	Cursor string `json:"cursor" doc:"The next_cursor of the page before"`
	Limit  uint64 `json:"limit" doc:"The most items to give; 100 by default"`
}

func (p paging) limit(most uint64) (int, error) {
	if p.Limit > most {
		return 0, badField("limit", fmt.Errorf("it is at most %d", most))
	}
	return int(cmp.Or(p.Limit, defaultLimit)), nil
}

// position reads the cursor of a list that goes by number.
func (p paging) position() (uint64, error) {
	position, err := strconv.ParseUint(cmp.Or(p.Cursor, "0"), 10, 64)
	if err != nil {
		return 0, badField("cursor", fmt.Errorf("%.80q is not one that this list gave", p.Cursor))
	}
	return position, nil
}

// byName serves a list that is in order of name.
func byName[Item any](list func(*client.Client, context.Context, ...client.ListOption) ([]Item, error), name func(Item) string) func(context.Context, *call, paging) (page[Item], error) {
	return func(ctx context.Context, c *call, query paging) (found page[Item], err error) {
		limit, err := query.limit(mostItems)
		if err != nil {
			return found, err
		}
		if found.Items, err = list(c.Client, ctx, client.After(query.Cursor), client.AtMost(limit+1)); len(found.Items) > limit {
			found.Items, found.NextCursor = found.Items[:limit], name(found.Items[limit-1])
		}
		return found, err
	}
}
