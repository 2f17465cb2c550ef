package container

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/muster/muster/internal/expect"
)

func TestEachRuntimeGetsDevicesInItsOwnWayAndNoHiddenValue(t *testing.T) {
	spec := Spec{Image: "-img", Dir: "/workspace", Hidden: []string{"KEY=hush"}, Publish: "127.0.0.1:8000:8000", GPUs: []string{"2", "3"}}
	args := func(podman bool) string { return strings.Join((&Engine{podman: podman}).runArgs("n", spec), " ") }
	expect.Contains(t, args(false), `--env KEY --publish 127.0.0.1:8000:8000 --gpus "device=2,3" -- -img`)
	expect.Contains(t, args(true), "--device nvidia.com/gpu=2 --device nvidia.com/gpu=3")
	spec.HostNetwork = true
	expect.Contains(t, args(false), "--env KEY --network host --gpus")
	spec.Args = []string{"--net", "host"}
	expect.Contains(t, args(false), "--env KEY --gpus")
}

func TestPodmanPassesOutputThroughUnlessItMustRelayIt(t *testing.T) {
	for args, want := range map[string]bool{"": true, "--tmpfs /t": true, "-it": false, "--tty": false, "--log-driver=journald": false, "--log-opt a=b": false} {
		line := strings.Join((&Engine{podman: true, passesThrough: true}).runArgs("n", Spec{Args: strings.Fields(args)}), " ")
		expect.Equal(t, strings.Contains(line, "--log-driver passthrough"), want)
	}
}

func TestTheWorkersGroupIsRootsInARootlessContainer(t *testing.T) {
	spec := Spec{Groups: []int{os.Getegid(), 54321}}
	expect.Contains(t, strings.Join((&Engine{}).runArgs("n", spec), " "), "--group-add 54321")
	expect.Contains(t, strings.Join((&Engine{rootless: true}).runArgs("n", spec), " "), "--group-add 0 -- ")
}

func TestTheRuntimeIsToldOfTheInputAndTheStopTimeout(t *testing.T) {
	expect.Contains(t, strings.Join((&Engine{}).runArgs("n", Spec{stopTimeout: 1500 * time.Millisecond}), " "), "--stop-timeout 2 --interactive")
	expect.Equal(t, slices.Contains((&Engine{}).runArgs("n", Spec{noInput: true}), "--interactive"), false)
}
