package container

import (
	"context"
	"strings"
)

// A script's shell is process 1 of its container. It ignores a TERM that it has no trap for, and the
// rest are killed when it exits. To kill, -1 is every process but the first and the caller: in a container
// that shares the machine's processes, those are not ours, so both scripts first make sure that it does not.

// awaitLeftovers gives what a script has left ten seconds. It is one line, so that the script's keep their numbers.
var awaitLeftovers = strings.Join(strings.Fields(`[ $$ != 1 ] || trap '
	{ set +efux; } 2>/dev/null; muster_n=0;
	while kill -0 -1 2>/dev/null && [ $muster_n -lt 200 ] && sleep 0.05 2>/dev/null; do muster_n=$((muster_n+1)); done;
	for muster_p in /proc/[0-9]*; do
		[ "$muster_p" != /proc/1 ] && IFS= read -r muster_c 2>/dev/null <"$muster_p/comm" &&
		echo "muster: killed a process that the command left running: pid ${muster_p#/proc/} in the container, $muster_c" >&2;
	done; :' EXIT;`), " ") + " "

// signalChildren takes the container's mark. Shells drop the NULs in what they read.
const signalChildren = `while read -r text || [ -n "$text" ]; do
	case $text in *"$0"*) kill -TERM -1; kill -CONT -1; exit;; esac
done </proc/1/environ`

// terminateChildren sends TERM to all but the script's shell, which gets it from the runtime.
func (e *Engine) terminateChildren(ctx context.Context, name, mark string) {
	_, _ = e.order(ctx, "exec", name, "/bin/sh", "-c", signalChildren, mark) // The container may have ended.
}
