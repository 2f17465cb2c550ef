//go:build unix

package command

import (
	"encoding/json"
	"testing"

	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/settings"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/worker/workertest"
)

func TestACommandIsToldOnlyWhatItAskedFor(t *testing.T) {
	t.Setenv("MUSTER_CPUS", "64")
	kind := expect.Must(load(t, typeWith(`run: echo "${MUSTER_CPUS-unset} ${MUSTER_MEMORY-unset}"`)))[0]
	expect.Equal(t, workertest.Run(t, kind.Execute, json.RawMessage("{}"), workertest.Setup{CPUs: 2.5, Memory: 1 << 34}).Log, "2.5 17179869184\n")
	expect.Equal(t, workertest.Run(t, kind.Execute, json.RawMessage("{}"), workertest.Setup{}).Log, "unset unset\n")
}

func TestACommandThatFailsReportsItsUsage(t *testing.T) {
	outcome := execute(t, `run: i=0; while [ $i -lt 20000 ]; do i=$((i+1)); done; exit 3`, "{}")
	expect.Error(t, outcome.Err, nil, "exit status 3")
	expect.Equal(t, outcome.Usage.CPUTime > 0, true)
}

func TestAJobFileGivesResourcesAsAMappingOrAsPairs(t *testing.T) {
	for _, spelled := range []string{"{licence: 1, disk: 010}", `{"licence": "1", "disk": 10}`, "licence=1,disk=10", "\n    licence: 1\n    disk: 10"} {
		kind := expect.Must(load(t, typeWith("run: x\npolicy:\n  resources: "+spelled)))[0]
		policy, _ := settings.Policies.Resolve(nil, kind.descriptor.Policy)
		expect.Equal(t, spelling.FormatResources(policy.Request.Named), "disk=10,licence=1")
	}
	for policy, cause := range map[string]string{
		"{memory: 512}": "write 512MiB or 512GiB", "{resources: {licence: one}}": "whole number", "{resources: {gpu: 1}}": "give it as gpus", "{cpus: {a: 1}}": "single value",
	} {
		_, err := load(t, typeWith("run: x\npolicy: "+policy))
		expect.Error(t, err, nil, "jobs.yaml:", cause)
	}
}
