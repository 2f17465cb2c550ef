package command

import (
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/link"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/worker/internal/secret"
)

// withheld starts the names of the variables that hold the worker's own credentials, trace or request.
var withheld = []string{
	"TRACEPARENT=", "TRACESTATE=", "MUSTER_CPUS=", "MUSTER_MEMORY=", "MUSTER_PARENTS=", "MUSTER_SPAWN=", "MUSTER_REQUESTS=", "MUSTER_REPLIES=",
	"MUSTER_TOKEN=", secret.Prefix, "NATS_CREDS=", "NATS_TOKEN=", "NATS_USER=", "NATS_PASSWORD=", "NATS_NKEY=", "NATS_KEY=", "NATS_JWT=", "NATS_SEED=",
}

func inherited() (env []string) {
	for _, entry := range os.Environ() {
		switch name, value, _ := strings.Cut(entry, "="); {
		case slices.ContainsFunc(withheld, func(prefix string) bool { return strings.HasPrefix(entry, prefix) }):
		case name == "MUSTER_SERVER" || name == "NATS_URL":
			env = append(env, name+"="+link.Redact(value))
		case access.NameIn(value) == "":
			env = append(env, entry)
		}
	}
	return env
}

// jobEnvironment has what a warm program gets in each request.
func (s *scope) jobEnvironment() []string {
	job := s.job
	env := []string{"MUSTER_JOB_TYPE=" + job.Type}
	if s.stage >= prewarming {
		env = append(env, "MUSTER_JOB_ID="+job.ID, "MUSTER_TENANT="+job.Tenant)
	}
	if s.stage == running {
		env = append(env, "MUSTER_ATTEMPT="+strconv.Itoa(job.Attempt))
	}
	if job.CPUs > 0 {
		env = append(env, "MUSTER_CPUS="+spelling.FormatCPUs(job.CPUs))
	}
	if job.Memory > 0 {
		env = append(env, "MUSTER_MEMORY="+strconv.FormatInt(job.Memory, 10))
	}
	return env
}

func (s *scope) environment() []string {
	job := s.job
	env := []string{"MUSTER_WORKER_ID=" + job.Worker}
	if !s.warm {
		env = append(env, s.jobEnvironment()...)
	}
	if job.GPUs != nil {
		// This order is nvidia-smi's.
		env = append(env, "CUDA_VISIBLE_DEVICES="+s.devices(), "CUDA_DEVICE_ORDER=PCI_BUS_ID")
	}
	if job.Port != 0 {
		env = append(env, "MUSTER_SERVICE_PORT="+strconv.Itoa(job.Port), "MUSTER_SERVICE_HOST="+s.serviceHost())
	}
	if len(job.Peers) > 0 {
		host, port, _ := net.SplitHostPort(job.Peers[0]) // A worker made it.
		rank, size := strconv.Itoa(job.Rank), strconv.Itoa(len(job.Peers))
		env = append(env, "MUSTER_RANK="+rank, "MUSTER_WORLD_SIZE="+size, "MUSTER_PEERS="+strings.Join(job.Peers, ","),
			"RANK="+rank, "WORLD_SIZE="+size, "MASTER_ADDR="+host, "MASTER_PORT="+port)
	}
	if len(job.Peers) > 0 && len(job.GPUs) <= 1 {
		env = append(env, "LOCAL_RANK=0")
	}
	return env
}

// launcherDefaults are for torchrun and Lightning, which start a process for each GPU. A type's env can change them.
func (s *scope) launcherDefaults() (env []string) {
	job := s.job
	if len(job.Peers) > 0 || len(job.GPUs) > 1 {
		env = append(env, "PET_NPROC_PER_NODE="+strconv.Itoa(max(len(job.GPUs), 1)))
	}
	if len(job.Peers) > 0 {
		host, port, _ := net.SplitHostPort(job.Peers[0]) // A worker made it.
		rank := strconv.Itoa(job.Rank)
		env = append(env, "NODE_RANK="+rank, "PET_NODE_RANK="+rank, "PET_NNODES="+strconv.Itoa(len(job.Peers)), "PET_MASTER_ADDR="+host, "PET_MASTER_PORT="+port)
	}
	return env
}
