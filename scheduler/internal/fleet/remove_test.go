package fleet

import (
	"context"
	"fmt"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/subjects"
)

func TestAQueueIsNotCalledUnreadableBecauseNATSIsElecting(t *testing.T) {
	for _, silence := range []error{context.DeadlineExceeded, jetstream.ErrNoStreamResponse} {
		failed := &tenure{ending: true, failure: fmt.Errorf("stream MUSTER_HISTORY_media: %w", silence)}
		a := &Admin{roster: newRoster(), tenures: map[string]*tenure{"media": failed}}
		for _, request := range []*pb.RemoveRequest{{}, {DryRun: true}, {DryRun: true, Force: true}} {
			_, err := a.beginRemoval(t.Context(), subjects.Route{Queue: "media"}, request, failed)
			expect.Error(t, err, api.ErrUnavailable, "cannot be served at present", silence.Error())
		}
	}
}
