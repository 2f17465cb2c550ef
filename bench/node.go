package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
)

// inNode is a queue that node/serve.js drives.
type inNode struct {
	server   *server
	cmd      *exec.Cmd
	orders   io.WriteCloser
	outcomes *json.Decoder
}

// An order is a load, as serve.js reads it.
type order struct {
	Order       string `json:"order"`
	Jobs        int    `json:"jobs"`
	PayloadSize int    `json:"payloadSize"`
	BatchSize   int    `json:"batchSize"`
	Submitters  int    `json:"submitters"`
	Slots       int    `json:"slots"`
	JobMillis   int64  `json:"jobMillis"`
	GapMillis   int64  `json:"gapMillis"`
}

func openGraphile(ctx context.Context, at site) (queue, error) {
	s, pool, err := startPostgres(ctx, at)
	if err != nil {
		return nil, err
	}
	pool.Close()
	return openInNode(ctx, s, "graphile", "postgres://bench@"+s.forWorker+"/postgres")
}

func openBullMQ(ctx context.Context, at site) (queue, error) {
	s, err := startRedis(ctx, at, durableRedis...)
	if err != nil {
		return nil, err
	}
	return openInNode(ctx, s, "bullmq", s.forWorker)
}

func openInNode(ctx context.Context, s *server, name, address string) (queue, error) {
	cmd := exec.CommandContext(ctx, "node", "node/serve.js", name, address)
	cmd.Stderr = os.Stderr
	orders, ordersErr := cmd.StdinPipe()
	outcomes, outcomesErr := cmd.StdoutPipe()
	if err := cmp.Or(ordersErr, outcomesErr, cmd.Start()); err != nil {
		s.stop()
		return nil, err
	}
	q := &inNode{s, cmd, orders, json.NewDecoder(outcomes)}
	if err := q.outcomes.Decode(&outcome{}); err != nil {
		q.close()
		return nil, fmt.Errorf("node/serve.js did not start; it needs `npm ci` in its folder: %w", err)
	}
	return q, nil
}

func (q *inNode) ask(name string, l load) (answer outcome, err error) {
	err = json.NewEncoder(q.orders).Encode(order{name, l.jobs, l.payloadSize, l.batchSize(), submitters, l.slots, l.jobTime.Milliseconds(), probeGap.Milliseconds()})
	if err == nil {
		err = q.outcomes.Decode(&answer)
	}
	return answer, err
}

func (q *inNode) fill(_ context.Context, l load) (outcome, error)    { return q.ask("fill", l) }
func (q *inNode) drain(_ context.Context, l load) (outcome, error)   { return q.ask("drain", l) }
func (q *inNode) flow(_ context.Context, l load) (outcome, error)    { return q.ask("flow", l) }
func (q *inNode) latency(_ context.Context, l load) (outcome, error) { return q.ask("latency", l) }

func (q *inNode) submitSingly(_ context.Context, l load) (outcome, error) {
	return q.ask("submitSingly", l)
}

func (q *inNode) close() {
	_, _ = q.orders.Close(), q.cmd.Wait() // Whatever went wrong has been said.
	q.server.stop()
}
