package command

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestAWorkerWarnsOfProgramsThatWouldMisreadThePayload(t *testing.T) {
	for warned, files := range map[bool][]string{
		true: {
			`run: [ffmpeg, -i, "{{payload.path}}", out.mp4]`, `run: [/opt/bin/ffmpeg, -y]`, `run: [nice, -n, 5, ffmpeg]`, `run: [bash, -ec, "ffmpeg -i a b"]`,
			`run: mkdir x && "$DIR/ffmpeg" -i "$A" b 2>&1 | tee log`, `run: for f in *; do timeout 60 ffmpeg -i $f b; done`, `run: ffmpeg -nostdin; ffmpeg`,
			`run: [ssh, host, tail, -n, 5]`, `run: ssh -l nobody -oCompression=no host date`, `run: x=$(ssh host date)`, `run: ssh host date 3</dev/null`, `image: a/ffmpeg:7`,
		},
		false: {
			"run: [ffmpeg]\nstdin: none", "run: [ssh, host, cat]\nstdin: payload", `run: [ffmpeg, -nostdin]`, `run: ffmpeg -i a b </dev/null`, `run: cat a | ffmpeg -i - b`,
			`run: exec </dev/null; ffmpeg`, `run: (ffmpeg; ssh host) < /dev/null`, `run: ffmpeg & wait`, `run: [ssh, -n, host]`, `run: ssh -p 22 host -Tn date`,
			`run: ssh -o StdinNull=yes host`, `run: tar c . | ssh host tar x`, "run: |\n  # ffmpeg\n  ssh host <<E\n  ffmpeg\n  E", `run: echo ffmpeg ssh; ssh-keygen`,
			`run: command -v ffmpeg`, `run: [ffprobe]`, `detect: {run: [ssh, host, ls]}`, `run: if (`, `image: alpine`,
		},
	} {
		for _, lines := range files {
			var log strings.Builder
			expect.Must(load(t, typeWith(lines)))[0].Warn(slog.New(slog.NewTextHandler(&log, nil)))
			if strings.Contains(log.String(), "stdin: none") != warned {
				t.Errorf("%s: got the log %q", lines, &log)
			}
		}
	}
}

func FuzzAnyScriptCanBeLookedThrough(f *testing.F) {
	f.Add(`exec <&3; a | env A=b sh -c 'ssh -oX -l' "$(ffmpeg -i)" <<E` + "\nE")
	f.Fuzz(func(t *testing.T, script string) {
		expect.Contains(t, "ffmpeg ssh", firstMisreader(callsIn(script)))
	})
}
