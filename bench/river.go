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

type riverJob payload

func (riverJob) Kind() string { return "bench" }

func openRiver(ctx context.Context, at site) (queue, error) {
	s, pool, err := startPostgres(ctx, at)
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
	return inGo{p}, nil
}

func riverConfig(cooldown time.Duration) *river.Config {
	log := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	return &river.Config{FetchCooldown: cooldown, FetchPollInterval: 20 * time.Millisecond, Logger: log}
}

func (p *riverPeer) submit(ctx context.Context, job payload) error {
	_, err := p.client.Insert(ctx, riverJob(job), nil)
	return err
}

func (p *riverPeer) submitBatch(ctx context.Context, jobs []payload) error {
	batch := make([]river.InsertManyParams, len(jobs))
	for i, job := range jobs {
		batch[i].Args = riverJob(job)
	}
	_, err := p.client.InsertManyFast(ctx, batch)
	return err
}

// settle gives the planner true statistics, as autovacuum would in time.
func (p *riverPeer) settle(ctx context.Context) error {
	_, err := p.pool.Exec(ctx, "VACUUM ANALYZE river_job")
	return err
}

func (p *riverPeer) work(ctx context.Context, slots int, handle func()) (func(), error) {
	// River's own benchmark has 2 ms at 2,000 slots. With fewer, its least does better.
	config := riverConfig(time.Millisecond)
	if slots == manySlots {
		config.FetchCooldown *= 2
	}
	config.Queues, config.Workers = map[string]river.QueueConfig{river.QueueDefault: {MaxWorkers: slots}}, river.NewWorkers()
	river.AddWorker(config.Workers, river.WorkFunc(func(context.Context, *river.Job[riverJob]) error {
		handle()
		return nil
	}))
	pool, err := connectPostgres(ctx, p.server.forWorker)
	if err != nil {
		return nil, err
	}
	client, err := river.NewClient(riverpgxv5.New(pool), config)
	if err != nil {
		return nil, err
	}
	return func() {
		_ = client.Stop(ctx) // The server is about to be thrown away.
		pool.Close()
	}, client.Start(ctx)
}

func (p *riverPeer) drained(ctx context.Context, _ int) (done bool, err error) {
	err = p.pool.QueryRow(ctx, "SELECT NOT EXISTS (SELECT FROM river_job WHERE state IN ('available', 'running'))").Scan(&done)
	return done, err
}

func (p *riverPeer) close() {
	p.pool.Close()
	p.server.stop()
}
