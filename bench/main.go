// Bench measures Muster and its peers in turn, on one machine, and prints medians,
// spreads and ratios. It starts every server itself, on loopback.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// A contender measures itself once, with its data in an empty folder.
type contender struct {
	id, name string
	measure  func(ctx context.Context, dir string, jobs int) (figures, error)
	// share is the part of --jobs that it gets, so that a slow one does not take an hour.
	share int
}

func contenders(muster, python string) []contender {
	return []contender{
		{"muster", "Muster", measureMuster(muster), 1},
		{"river", "River", measurePeer(openRiver), 1},
		{"asynq", "Asynq, durable", measurePeer(openAsynq("--appendonly", "yes", "--appendfsync", "always")), 5},
		{"asynq-volatile", "Asynq, no persistence", measurePeer(openAsynq("--appendonly", "no")), 2},
		{"jetstream", "JetStream and KV", measurePeer(openJetStream), 20},
		{"python", "Muster", measurePython(python, musterInPython(muster)), 4},
		{"celery", "Celery", measurePython(python, celery), 10},
	}
}

func main() {
	log.SetFlags(0)
	if len(os.Args) == 4 && os.Args[1] == natsRole {
		log.Fatal(serveNATS(os.Args[2], os.Args[3]))
	}
	if err := run(); err != nil {
		log.Fatal("bench: ", err)
	}
}

func run() error {
	muster := flag.String("muster", "../bin/muster", "the muster binary")
	jobs := flag.Int("jobs", 200_000, "jobs in each drain")
	rounds := flag.Int("rounds", 5, "how often each is measured")
	only := flag.String("only", "muster,river,asynq,asynq-volatile,jetstream,python,celery", "whom to measure")
	python := flag.String("python", "/usr/bin/python3", "the path of an interpreter that has Celery and its Redis client")
	// The temporary folder may be in memory, where a sync would cost nothing.
	under := flag.String("dir", "/var/tmp", "a folder on the disk to measure, which every user can enter")
	chart := flag.String("chart", "", "also draw the medians in this SVG file")
	flag.Parse()
	binary, err := filepath.Abs(*muster)
	if err != nil {
		return err
	}
	if *jobs < 1000 || *rounds < 1 {
		return errors.New("-jobs is at least 1000, and -rounds at least 1")
	}
	results, err := choose(contenders(binary, *python), *only)
	if err != nil {
		return err
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	for round := range *rounds {
		for _, r := range results {
			log.Printf("round %d of %d: %s", round+1, *rounds, r.name)
			if err := r.add(ctx, *under, *jobs); err != nil {
				return fmt.Errorf("%s: %w", r.name, err)
			}
		}
	}
	printTable(os.Stdout, results)
	if *chart == "" {
		return nil
	}
	return os.WriteFile(*chart, drawChart(results), 0o644)
}

func choose(all []contender, ids string) (results []*result, err error) {
	for id := range strings.SplitSeq(ids, ",") {
		at := slices.IndexFunc(all, func(c contender) bool { return c.id == id })
		if at < 0 {
			return nil, fmt.Errorf("-only names %q, which is not among %s", id, flag.Lookup("only").DefValue)
		}
		results = append(results, &result{contender: all[at]})
	}
	return results, nil
}

// A result is a contender's figures in each round.
type result struct {
	contender
	rounds []figures
}

func (r *result) add(ctx context.Context, under string, jobs int) error {
	dir, err := os.MkdirTemp(under, "muster-bench-")
	if err != nil {
		return err
	}
	measured, err := r.measure(ctx, dir, jobs/r.share)
	r.rounds = append(r.rounds, measured)
	err = errors.Join(err, os.RemoveAll(dir))
	// What one leaves unwritten must not slow the next.
	syscall.Sync()
	return err
}
