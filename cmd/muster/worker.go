package main

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/api"
	pb "github.com/muster/muster/proto/muster/v1"
	"github.com/muster/muster/worker/command"
)

func workerCommand() *cli.Command {
	return group("worker", "Run, see and drain workers",
		leaf("run", "", "Run a worker for the types in job files or a Python app", slices.Concat(workerFlags(), []cli.Flag{watchFlag(false)}, logFlags(), connectionFlags()), runWorker),
		leaf("check", "[COMMAND…]", "Try the worker that follows -- on a Muster of its own; with none, check job files and list their types",
			slices.Concat(typeFlags(), []cli.Flag{jsonFlag()}), checkWorker),
		remote("list", "", "List the queue's workers, and then those that were lost", listWorkers, switchFlag("lost", "with --json, give the lost ones too")),
		remote("forget", "ID", "Take a lost worker off the list of problems", func(c *cli.Context, m *client.Client) error {
			return m.ForgetWorker(c.Context, c.Args().First())
		}),
		remote("drain", "ID", "Have a worker finish its jobs, take no more, and exit", func(c *cli.Context, m *client.Client) error {
			err := m.DrainWorker(c.Context, c.Args().First())
			if err == nil {
				tell(c, "worker %s is draining", c.Args().First())
			}
			return err
		}),
		checkedRemote("mode", "ID batch|service|both", "Say what a worker is given from now on; what it has goes on running", func(c *cli.Context) (remoteAction, error) {
			_, err := api.ParseMode(c.Args().Get(1))
			return func(c *cli.Context, m *client.Client) error {
				return m.SetWorkerMode(c.Context, c.Args().First(), c.Args().Get(1))
			}, err
		}),
		leaf("template", "NAME", "Print the job file of a type that is built in: "+strings.Join(command.Templates(), ", "), nil, printTemplate),
	)
}

// listWorkers leaves lost ones out of JSON, where scripts take each line for a worker that is there.
func listWorkers(c *cli.Context, m *client.Client) error {
	workers, err := m.Workers(c.Context)
	if err != nil || c.Bool("json") && !c.Bool("lost") {
		return workerListing.print(c, workers, err)
	}
	q, err := m.QueueInfo(c.Context)
	for _, p := range q.GetProblems() {
		if p.Kind == pb.ProblemKind_PROBLEM_KIND_WORKER_LOST {
			workers = append(workers, &pb.WorkerInfo{Id: p.Worker, State: lostWorker, Host: p.Host, LastSeen: p.Since})
		}
	}
	return workerListing.print(c, workers, err)
}

const lostWorker = "lost"

var workerListing = listing[*pb.WorkerInfo]{
	header: "ID,STATE,MODE,SLOTS,SERVICES,GPUS,HOST,SEEN,LABELS,TYPES,CPUS,MEMORY,RESOURCES,PROBLEM",
	empty:  "There is no worker. Start one with `muster worker run --jobs FILE`.",
	row: func(c *cli.Context, w *pb.WorkerInfo) []string {
		if w.State == lostWorker {
			return []string{w.Id, w.State, "", "", "", "", w.Host, whenStamp(c, w.LastSeen), "", "", "", "", "", "it fell silent"}
		}
		var types []string
		for _, capability := range w.Capabilities {
			types = append(types, capability.Type)
		}
		return []string{
			w.Id, w.State, w.Mode.Word(), usedOf(w.SlotsUsed, &w.Slots), usedOf(w.ServiceSlotsUsed, &w.ServiceSlots), usedOf(w.GpusUsed, new(uint32(len(w.Gpus)))),
			w.Host, whenStamp(c, w.LastSeen), joinLabels(w.Labels), strings.Join(types, ","),
			cpusOf(w.Requested, w.Capacity), memoryOf(w.Requested, w.Capacity), namedOf(w.Requested, w.Capacity), troublesOf(w),
		}
	},
}

func troublesOf(w *pb.WorkerInfo) string {
	var troubles []string
	if w.ReloadError != "" {
		troubles = append(troubles, "cannot reload: "+oneLine(w.ReloadError))
	}
	for _, trouble := range w.Troubles {
		troubles = append(troubles, trouble.Type+": "+oneLine(trouble.Cause))
	}
	return strings.Join(troubles, "; ")
}
