package client

import (
	"context"
	"maps"
	"slices"
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Settings are values to save, by key, all or none. A value is encoded as JSON,
// a string may spell a value of any type, and nil goes back to the default.
type Settings map[string]any

func (s Settings) request(name string) (*pb.SetRequest, error) {
	request := &pb.SetRequest{Name: name}
	for _, key := range slices.Sorted(maps.Keys(s)) {
		value := s[key]
		if d, isDuration := value.(time.Duration); isDuration {
			value = d.String()
		}
		if text, isText := value.(string); isText && !utf8.ValidString(text) {
			return nil, api.Errorf(api.ErrInvalid, "%s: the value is not UTF-8", key)
		}
		encoded, err := wire.Marshal(value)
		if err != nil {
			return nil, api.Errorf(api.ErrInvalid, "%s: %v", key, err)
		}
		request.Changes = append(request.Changes, &pb.Change{Key: key, Value: string(encoded)})
	}
	return request, nil
}

func set[Reply proto.Message](ctx context.Context, c *Client, method api.Method[*pb.SetRequest, Reply], name string, settings Settings, options ...SetOption) (reply Reply, err error) {
	request, err := settings.request(name)
	if err != nil {
		return reply, err
	}
	var chosen setOptions
	for _, option := range options {
		option(&chosen)
	}
	request.IfRevision = chosen.ifRevision
	return call(ctx, c, method, request)
}

// A SetOption tunes a save.
type SetOption func(*setOptions)

type setOptions struct{ ifRevision *uint64 }

// IfRevision has a save fail with [ErrConflict] if someone else has saved since this revision was read.
func IfRevision(revision uint64) SetOption {
	return func(o *setOptions) { o.ifRevision = &revision }
}
