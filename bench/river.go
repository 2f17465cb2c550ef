package main

import (
	"context"
	"log/slog"
	"os"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverpgxv5"
	"github.com/riverqueue/river/rivermigrate"
)

type riverPeer struct {
	server *server
	pool   *pgxpool.Pool
	client *river.Client[pgx.Tx]
}

type riverJob struct {
	Text string `json:"t"`
}

func (riverJob) Kind() string { return "bench" }

// riverPayload comes to the length of the others, once it is JSON.
var riverPayload = riverJob{payload[len(`{"t":""}`):]}

func openRiver(ctx context.Context, dir string) (peer, error) {
	s, pool, err := startPostgres(ctx, dir)
	if err != nil {
		return nil, err
	}
	p := &riverPeer{server: s, pool: pool}
	migrator, err := rivermigrate.New(riverpgxv5.New(pool), &rivermigrate.Config{Logger: slog.New(slog.DiscardHandler)})
	if err == nil {
		_, err = migrator.Migrate(ctx, rivermigrate.DirectionUp, nil)
	}
	if err == nil {
		p.client, err = river.NewClient(riverpgxv5.New(pool), riverConfig(time.Millisecond))
	}
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func riverConfig(cooldown time.Duration) *river.Config {
	log := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	return &river.Config{FetchCooldown: cooldown, FetchPollInterval: 20 * time.Millisecond, Logger: log}
}

func (p *riverPeer) submit(ctx context.Context) error {
	_, err := p.client.Insert(ctx, riverPayload, nil)
	return err
}

func (p *riverPeer) submitBatch(ctx context.Context, jobs int) error {
	batch := make([]river.InsertManyParams, jobs)
	for i := range batch {
		batch[i].Args = riverPayload
	}
	_, err := p.client.InsertManyFast(ctx, batch)
	return err
}

// settle gives the planner true statistics, as autovacuum would in time.
func (p *riverPeer) settle(ctx context.Context) error {
	_, err := p.pool.Exec(ctx, "VACUUM ANALYZE river_job")
	return err
}

func (p *riverPeer) work(ctx context.Context, slots int, started func()) (func(), error) {
	// River's own benchmark has 2 ms at 2,000 slots. With fewer, its least does better.
	config := riverConfig(time.Millisecond)
	if slots == manySlots {
		config.FetchCooldown *= 2
	}
	config.Queues, config.Workers = map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: slots}}, river.NewWorkers()
	river.AddWorker(config.Workers, river.WorkFunc(func(context.Context, *river.Job[riverJob]) error {
		started()
		return nil
	}))
	client, err := river.NewClient(riverpgxv5.New(p.pool), config)
	if err != nil {
		return nil, err
	}
	return func() { _ = client.Stop(ctx) }, client.Start(ctx) // The server is about to be thrown away.
}

func (p *riverPeer) drained(ctx context.Context, _ int) (done bool, err error) {
	err = p.pool.QueryRow(ctx, "SELECT NOT EXISTS (SELECT FROM river_job WHERE state IN ('available', 'running'))").Scan(&done)
	return done, err
}

func (p *riverPeer) close() {
	p.pool.Close()
	p.server.stop()
}
