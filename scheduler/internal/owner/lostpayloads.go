package owner

import (
	"context"
	"errors"

	"github.com/muster/muster/internal/storage"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
)

// FailJobsWithLostPayloads does now what their turn would, and returns their ids.
func (o *Owner) FailJobsWithLostPayloads(ctx context.Context) (ids []string, err error) {
	var places []*pb.StoredPayload
	if err := o.do(ctx, func(c *core.Core) { places = c.WaitingPayloads() }); err != nil {
		return nil, err
	}
	for _, place := range places {
		switch _, err := o.payloads.cache.payload(ctx, place); {
		case errors.Is(err, storage.ErrPayloadLost):
			var failed []string
			if err := o.do(ctx, func(c *core.Core) { failed = c.LoseChunk(place.Chunk, err) }); err != nil {
				return ids, err
			}
			ids = append(ids, failed...)
		case err != nil && !errors.Is(err, errPayloadGone):
			return ids, err
		}
	}
	return ids, nil
}
