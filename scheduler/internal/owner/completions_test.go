package owner

import (
	"errors"
	"testing"

	"github.com/muster/muster/internal/expect"
	pb "github.com/muster/muster/proto/muster/v1"
)

func TestOneMalformedCompletionFailsItsJobAndNoOther(t *testing.T) {
	garbled := errors.New("garbled")
	batch := expect.Must(salvage([]byte(`{"completions": [{"token": "7", "result": {}}, {"token": 8, "outcome": "OUTCOME_COMPLETED"}]}`), garbled))
	expect.Equal(t, batch.Completions[0].Token, 7)
	expect.Contains(t, batch.Completions[0].Error, "JSON text inside a string")
	expect.Equal(t, batch.Completions[1].Outcome, pb.Outcome_OUTCOME_COMPLETED)
	_, err := salvage([]byte("{"), garbled)
	expect.Error(t, err, garbled)
}
