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

	"github.com/muster/muster/client"
)

// A contender is measured in the scenarios that it has.
type contender struct {
	id, name string
	// It has either open, for the scenarios, or else own.
	open      opener
	scenarios []string
	own       func(ctx context.Context, dir string, jobs int, into figures) error
	// share is the part of -jobs that it gets, so that a slow one does not take an hour.
	share int
}

func contenders(muster, python string) []contender {
	plain := []string{"drain", "few-slots"}
	return []contender{
		{id: "muster", name: "Muster", open: openMuster(muster, nil), share: 1},
		{id: "untracked", name: "Muster, tracked_jobs=off", open: openMuster(muster, client.Settings{"tracked_jobs": "off"}), scenarios: []string{"drain", "4k", "million"}, share: 1},
		{id: "graphile", name: "Graphile Worker", open: openGraphile, share: 1},
		{id: "river", name: "River", open: openRiver, share: 1},
		{id: "bullmq", name: "BullMQ, durable", open: openBullMQ, share: 5},
		{id: "asynq", name: "Asynq, durable", open: openAsynq(durableRedis...), scenarios: plain, share: 5},
		{id: "asynq-volatile", name: "Asynq, no persistence", open: openAsynq("--appendonly", "no"), scenarios: plain, share: 2},
		{id: "jetstream", name: "JetStream and KV", open: openJetStream, scenarios: plain, share: 20},
		{id: "stream", name: "A plain synced stream", own: measureStream, scenarios: []string{"4k", "64k"}, share: 1},
		{id: "python", name: "Muster", own: measurePython(python, musterInPython(muster)), scenarios: []string{"python"}, share: 4},
		{id: "celery", name: "Celery", own: measurePython(python, celery), scenarios: []string{"python"}, share: 10},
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
	rounds := flag.Int("rounds", 3, "how often each is measured")
	only := flag.String("only", "muster,untracked,graphile,river,bullmq,asynq,asynq-volatile,jetstream,stream,python,celery", "whom to measure")
	in := flag.String("in", "drain,few-slots,4k,64k,busy,busy-slow,busy-far,slow,million,python", "the scenarios")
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
	if err := errors.Join(checkList("only"), checkList("in")); err != nil {
		return err
	}
	noise() // It is made off the clock.
	results := choose(contenders(binary, *python), *only)

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	for round := range *rounds {
		for _, r := range results {
			log.Printf("round %d of %d: %s", round+1, *rounds, r.name)
			if err := r.add(ctx, *under, *jobs, strings.Split(*in, ",")); err != nil {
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

// checkList holds a flag to the names in its default.
func checkList(name string) error {
	list := flag.Lookup(name)
	for id := range strings.SplitSeq(list.Value.String(), ",") {
		if !slices.Contains(strings.Split(list.DefValue, ","), id) {
			return fmt.Errorf("-%s names %q, which is not among %s", name, id, list.DefValue)
		}
	}
	return nil
}

func choose(all []contender, ids string) (results []*result) {
	for id := range strings.SplitSeq(ids, ",") {
		results = append(results, &result{contender: all[slices.IndexFunc(all, func(c contender) bool { return c.id == id })]})
	}
	return results
}

// A result is a contender's figures in each round.
type result struct {
	contender
	rounds []figures
}

func (r *result) add(ctx context.Context, under string, jobs int, wanted []string) error {
	dir, err := os.MkdirTemp(under, "muster-bench-")
	if err != nil {
		return err
	}
	measured := figures{}
	r.rounds = append(r.rounds, measured)
	runs := func(id string) bool {
		return slices.Contains(wanted, id) && (r.scenarios == nil || slices.Contains(r.scenarios, id))
	}
	if r.own != nil && slices.ContainsFunc(r.scenarios, runs) {
		err = r.own(ctx, dir, jobs/r.share, measured)
	}
	for _, s := range scenarios {
		if r.open != nil && err == nil && runs(s.id) {
			err = s.measure(ctx, r.open, dir, jobs/r.share, measured)
		}
	}
	return errors.Join(err, removeAndSync(dir))
}

// removeAndSync keeps what one server leaves unwritten from slowing the next.
func removeAndSync(dir string) error {
	defer syscall.Sync()
	return os.RemoveAll(dir)
}
