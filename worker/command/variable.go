package command

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/muster/muster/worker"
)

const secretPrefix = "SECRET:"

// What a variable needs before it has a value.
type stage int

const (
	// detecting has no job, prewarming has one that has not started, and running has all.
	detecting stage = iota
	prewarming
	running
)

// A variable is a {{NAME}} in capitals.
type variable struct {
	from  stage
	value func(*scope) (string, error)
}

var variables = map[string]variable{
	"WORKER_ID":    {detecting, func(s *scope) (string, error) { return s.job.Worker, nil }},
	"MODEL_CACHE":  {detecting, (*scope).modelCache},
	"TASK_ID":      {prewarming, func(s *scope) (string, error) { return s.job.ID, nil }},
	"MODEL_NAME":   {prewarming, (*scope).modelName},
	"WORKSPACE":    {running, (*scope).workspace},
	"GPU_COUNT":    {running, func(s *scope) (string, error) { return strconv.Itoa(len(s.job.GPUs)), nil }},
	"GPU_DEVICES":  {running, func(s *scope) (string, error) { return s.devices(), nil }},
	"SERVICE_PORT": {running, func(s *scope) (string, error) { return strconv.Itoa(s.job.Port), nil }},
	"SERVICE_HOST": {running, func(s *scope) (string, error) { return s.serviceHost(), nil }},
}

// Where a container has the job's own files, its workspace and the model cache.
const (
	filesMount     = "/muster"
	workspaceMount = "/workspace"
	modelsMount    = "/models"
)

// A scope has the values that templates can name.
type scope struct {
	kind  *Type
	stage stage
	// job has no ID or payload for a detection.
	job     *worker.Job[json.RawMessage]
	parents map[string]json.RawMessage
	// warm is set while the values are for a process that outlasts the job.
	warm bool
	// scratch is removed when the process has ended.
	scratch string
	// contained is set while paths and devices are to be as a container sees them. mounts then lists those that were named.
	contained bool
	mounts    map[string]string
	// inRuntime is set once the job has been given to the container runtime.
	inRuntime bool
}

func (s *scope) readParents(ctx context.Context) error {
	s.parents = map[string]json.RawMessage{}
	for _, step := range s.job.Needs {
		var result json.RawMessage
		if err := s.job.Parent(ctx, step, &result); err != nil {
			return err
		}
		s.parents[step] = result
	}
	return nil
}

// seenAs returns a folder of the worker's as the program sees it.
func (s *scope) seenAs(mount, path string, err error) (string, error) {
	if s.contained && err == nil {
		s.mounts[mount], path = path, mount
	}
	return path, err
}

func (s *scope) modelCache() (string, error) {
	path, err := s.kind.machine.modelCache()
	return s.seenAs(modelsMount, path, err)
}

func (s *scope) workspace() (path string, err error) {
	if s.kind.service {
		path, err = s.kind.machine.serviceWorkspace(&s.job.JobInfo)
	} else {
		path, err = makeFolder(filepath.Join(s.scratch, "workspace"))
	}
	return s.seenAs(workspaceMount, path, err)
}

func (s *scope) modelName() (string, error) {
	name, err := textOf(member(s.job.Payload, "model"))
	switch name = cmp.Or(name, s.job.Config.String("model")); {
	case err != nil:
		return "", worker.NoRetry(err)
	case name == "":
		return "", worker.NoRetry(errors.New("neither the payload nor the config has a model: submit with model=NAME"))
	case strings.HasPrefix(name, "-"):
		return "", worker.NoRetry(fmt.Errorf("%.80q would be read as an option, and not as a model", name))
	}
	return name, nil
}

// devices counts from 0 in a container, which has no others.
func (s *scope) devices() string {
	devices := slices.Clone(s.job.GPUs)
	for i := range devices {
		if s.contained {
			devices[i] = strconv.Itoa(i)
		}
	}
	return strings.Join(devices, ",")
}

// serviceHost is where to listen, so that both the health check and the endpoint reach it.
func (s *scope) serviceHost() string {
	if s.contained && !s.kind.onHostNetwork(s.job) {
		return everyAddress
	}
	return listenHost(s.job.Address)
}

const everyAddress = "0.0.0.0"

func listenHost(address string) string {
	switch {
	case address == "127.0.0.1" || address == "localhost":
		return "127.0.0.1"
	case address == "::1":
		return address
	case onlyIPv6(address):
		return "::"
	}
	return everyAddress
}

// onlyIPv6 takes an IP or a host's name.
func onlyIPv6(address string) bool {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	found, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", address) // A name that only others know is taken for IPv4.
	return len(found) > 0 && !slices.ContainsFunc(found, func(ip netip.Addr) bool { return ip.Unmap().Is4() })
}
