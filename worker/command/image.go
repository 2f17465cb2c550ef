package command

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"

	"github.com/muster/muster/worker"
	"github.com/muster/muster/worker/internal/container"
	"github.com/muster/muster/worker/internal/process"
)

var errNoEngine = errors.New("a type with an image must be given to Machine.Prepare first")

func (t *Type) containerArgs() []string { return slices.Concat(t.machine.ContainerArgs, t.ownArgs) }

// onHostNetwork is so for a gang, whose members open further ports to each other.
func (t *Type) onHostNetwork(job *worker.Job[json.RawMessage]) bool {
	network := container.Network(t.containerArgs())
	return network == "host" || network == "" && len(job.Peers) > 0
}

// runInImage gives the container only the job's own environment, and none of the worker's.
func (t *Type) runInImage(ctx context.Context, values *scope, program process.Spec, env []string) error {
	if t.machine.engine == nil {
		return errNoEngine
	}
	job := values.job
	image, imageErr := t.image.fill(values, nil)
	dir, dirErr := values.workspace()
	if err := cmp.Or(imageErr, dirErr); err != nil {
		return err
	}
	spec := container.Spec{Image: image, Dir: dir, GPUs: job.GPUs, Args: t.containerArgs(), HostNetwork: t.onHostNetwork(job)}
	if job.Port != 0 {
		spec.Publish = fmt.Sprintf("%s:%d", net.JoinHostPort(listenHost(job.Address), strconv.Itoa(job.Port)), job.Port)
	}
	for _, mount := range slices.Sorted(maps.Keys(values.mounts)) {
		spec.Mounts = append(spec.Mounts, values.mounts[mount]+":"+mount)
	}
	// The image's user may be any. The folders above these keep the machine's other users out.
	if err := cmp.Or(container.OpenToAll(values.mounts[filesMount]), container.OpenToAll(values.mounts[workspaceMount])); err != nil {
		return process.MachineFault.Wrap(err)
	}
	// Those users may reach this one, and must not plant a model in it.
	if cache := values.mounts[modelsMount]; cache != "" {
		group, err := container.ShareWithGroup(cache)
		if err != nil {
			return process.MachineFault.Wrap(fmt.Errorf("sharing the model cache with the container: %w", err))
		}
		spec.Groups = append(spec.Groups, group)
	}
	mask := maskOf(job)
	for _, variable := range env {
		if mask.Text(variable) == variable {
			spec.Env = append(spec.Env, variable)
		} else {
			spec.Hidden = append(spec.Hidden, variable)
		}
	}
	values.inRuntime = true
	return t.machine.engine.Run(ctx, spec, program)
}

func (t *Type) fetchImage(ctx context.Context, values *scope) error {
	if t.machine.engine == nil {
		return errNoEngine
	}
	image, err := t.image.fill(values, nil)
	if err != nil {
		return err
	}
	return t.machine.engine.Fetch(ctx, image)
}
