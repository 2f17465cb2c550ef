package owner

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/limits"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/storage"
	"github.com/muster/muster/internal/wake"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/scheduler/internal/core"
	"github.com/muster/muster/subjects"
)

// A barrier holds a timeout back until the core has every completion that the
// stream had when the timeout fell due.
type barrier struct {
	raised bool
	// known is set once the stream has said what its last sequence was.
	known    bool
	sequence uint64
	asOf     time.Time
}

func (o *Owner) raiseBarrier(ctx context.Context, now time.Time) {
	o.barrier = barrier{raised: true, asOf: now}
	o.tasks.Go(func() {
		last, err := o.streams.Completions.Last(ctx)
		o.inbox.put(ctx, input{apply: func(c *core.Core) {
			if o.barrier.known, o.barrier.sequence = true, last; err != nil {
				// Workers cannot have stored their results either.
				c.Excuse()
			}
		}})
	})
}

func (o *Owner) timeOut() {
	if b := o.barrier; b.raised && b.known && o.core.CompletionsRead() >= b.sequence {
		o.barrier = barrier{}
		o.core.TimeOut(b.asOf)
	}
}

func (o *Owner) followCompletions(ctx context.Context, read uint64) error {
	complain := o.complain("cannot read the workers' results, and will keep trying")
	for {
		err := o.streams.Completions.Follow(ctx, read, func(result storage.Result) {
			lost := result.Sequence - read
			if read = result.Sequence; result.Subject == "" {
				// A later owner may have trimmed them, and then this commit fails.
				if o.do(ctx, func(c *core.Core) { c.Complete(result.Sequence, "", nil) }) == nil {
					_ = o.streams.Completions.Report(ctx, spelling.Count(lost, "message")+" cannot be found") // The jobs' attempts say it too.
				}
				return
			}
			worker, batch := o.readCompletions(result.Subject, result.Data)
			o.inbox.put(ctx, input{size: len(result.Data), apply: func(c *core.Core) { c.Complete(result.Sequence, worker, batch) }})
			for o.inbox.bytes.Load() > 2*reportBytes && wake.After(ctx, 10*time.Millisecond) {
				o.log.Debug("completions wait for the loop")
			}
		})
		if storage.IsGone(err) {
			return err
		}
		if !wake.After(ctx, 100*time.Millisecond) {
			return nil
		}
		complain(err)
	}
}

func (o *Owner) readCompletions(subject string, data []byte) (subjects.Worker, *pb.Completions) {
	batch := &pb.Completions{}
	route, err := subjects.Parse(subject)
	if err == nil {
		if err = wire.Decode(data, batch); err != nil {
			batch, err = salvage(data, err)
		}
	}
	if err != nil {
		o.log.Warn("passed over a garbled message", "subject", subject, "error", err)
		return "", nil
	}
	checkResults(batch.Completions)
	checkSpawns(batch)
	return route.Worker, batch
}

// salvage reads a batch in JSON one completion at a time. One that is wrong in
// more than its token fails its job and says why, since the stream has acknowledged it.
func salvage(data []byte, cause error) (*pb.Completions, error) {
	var loose struct{ Completions []json.RawMessage }
	if json.Unmarshal(data, &loose) != nil || len(loose.Completions) == 0 {
		return nil, cause
	}
	batch := &pb.Completions{}
	for _, text := range loose.Completions {
		completion := &pb.Completion{}
		if err := wire.Decode(text, completion); err != nil {
			var named struct{ Token json.Number }
			_ = json.Unmarshal(text, &named) // With no token, it ends nothing.
			token, _ := strconv.ParseUint(named.Token.String(), 10, 64)
			completion = &pb.Completion{Token: token, Outcome: pb.Outcome_OUTCOME_ABORTED, Error: "the worker's completion cannot be read: " + strings.ToValidUTF8(err.Error(), "?")}
		}
		batch.Completions = append(batch.Completions, completion)
	}
	return batch, nil
}

// checkResults turns a result or a child that cannot be stored into a failure that says why.
func checkResults(completions []*pb.Completion) {
	for _, completion := range completions {
		err := checkChildren(completion.Children, int(completion.ChildrenSent))
		if completion.Result != "" {
			err = cmp.Or(limits.CheckJSON("result", completion.Result, limits.Result), err)
		}
		if err != nil {
			completion.Outcome, completion.Result, completion.Error = pb.Outcome_OUTCOME_ABORTED, "", err.Error()
		}
	}
}

// checkSpawns does the same for children that are sent ahead.
func checkSpawns(batch *pb.Completions) {
	batch.Spawns = slices.DeleteFunc(batch.Spawns, func(part *pb.Spawn) bool {
		err := checkChildren(part.Children, int(part.Offset))
		if err != nil {
			batch.Completions = slices.Insert(batch.Completions, 0, &pb.Completion{Token: part.Token, Outcome: pb.Outcome_OUTCOME_ABORTED, Error: err.Error()})
		}
		return err != nil
	})
}

func checkChildren(children []*pb.Child, before int) error {
	for i, child := range children {
		if err := api.CheckChild(child); err != nil {
			return fmt.Errorf("no child was made: child %d: %w", before+i+1, err)
		}
	}
	return nil
}
