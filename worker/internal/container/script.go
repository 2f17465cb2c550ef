package container

import (
	"context"
	"strings"
	"time"

	"github.com/muster/muster/worker/internal/process"
)

// A script's shell is process 1 of its container. It ignores a TERM that it has no trap for, and the
// rest are killed when it exits. In a container that shares the machine's processes, the rest are not
// ours, so both scripts here first make sure that process 1 is.

// awaitLeftovers gives what a script has left ten seconds, or after TERM until the container is killed. It is one line, so that the script's keep their numbers.
var awaitLeftovers = strings.Join(strings.Fields(`[ $$ != 1 ] || trap 'muster_n=-1000000000; exit 143' TERM; [ $$ != 1 ] || trap '
	{ set +efux; } 2>/dev/null; muster_n=${muster_n:-0};
	while kill -0 -1 2>/dev/null && [ $muster_n -lt 200 ] && sleep 0.05 2>/dev/null; do muster_n=$((muster_n+1)); done;
	for muster_p in /proc/[0-9]*; do
		[ "$muster_p" != /proc/1 ] && IFS= read -r muster_c 2>/dev/null <"$muster_p/comm" &&
		echo "muster: killed a process that the command left running: pid ${muster_p#/proc/} in the container, $muster_c" >&2;
	done; :' EXIT;`), " ") + " "

// signalAll takes the container's mark. Shells drop the NULs in what they read.
// It lists the processes first, so that what a trap starts is spared.
const signalAll = `while read -r text || [ -n "$text" ]; do
	case $text in *"$0"*)
		cd /proc; for pid in [0-9]*; do [ $pid = $$ ] || set -- "$@" $pid; done
		echo sent; kill -TERM "$@"; kill -CONT "$@"; exit;;
	esac
done </proc/1/environ`

const execTimeout = 3 * time.Second

// terminate reports whether it has sent TERM to all of a script's processes. The runtime would pass it only to the shell.
func (e *Engine) terminate(ctx context.Context, name string) bool {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), execTimeout)
	defer cancel()
	answer, _ := e.output(ctx, "exec", name, "/bin/sh", "-c", signalAll, process.Mark(name)) // It fails too if the container ends under it.
	return strings.Contains(answer, "sent")
}
