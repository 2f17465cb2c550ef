package crontab

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/muster/muster/internal/expect"
)

// printed is a document as a YAML reader sees it.
type printed struct {
	*Import `yaml:"-"`
	Types   map[string]printedType
	Queues  map[string]struct{ Schedules map[string]printedSchedule }
}

type printedType struct {
	Description string
	Run         []string
	Env         map[string]string
}

type printedSchedule struct {
	Type, Cron, TZ, Overlap, Missed, Expire, Delay string
	Require                                        map[string]string
}

func tryImport(t *testing.T, text string, options Options) (p printed, err error) {
	t.Helper()
	options.Queue, options.Zone = "q", cmp.Or(options.Zone, "UTC")
	if p.Import, err = Read(strings.NewReader(text), options); err == nil {
		expect.NoError(t, yaml.Unmarshal([]byte(p.Document), &p))
	}
	return p, err
}

func mustImport(t *testing.T, text string, options Options) printed {
	t.Helper()
	p, err := tryImport(t, text, options)
	expect.NoError(t, err)
	return p
}

func (p printed) schedule(name string) printedSchedule { return p.Queues["q"].Schedules[name] }

func (p printed) notes() string { return fmt.Sprint(p.Notes) }

func (p printed) names() string { return strings.Join(slices.Sorted(maps.Keys(p.Types)), " ") }

// commandAndInput joins them with a bar.
func (p printed) commandAndInput(name string) string {
	return strings.Join(p.Types[name].Run[len(new(entry).arguments())-1:], "|")
}

func TestPercentSignsAndBackslashesAreReadAsCronReadsThem(t *testing.T) {
	for _, c := range []struct {
		dialect    Dialect
		text, want string
	}{
		{"", `/x a # b `, `/x a # b `},
		{"", `/x +\%F \n`, `/x +%F \n`},
		{"", `/x%`, `/x`},
		{"", `/x%a%%b`, "/x|a\n\nb\n"},
		{"", `/x%a%`, "/x|a\n"},
		{"", `/x%5\% \t \\%`, "/x|5% \\t \\%\n"},
		{"", `/x%a%\`, "/x|a\n\\"},
		{"", `-n /x`, `/x`},
		{Debian, `/x \\ \\\% \\%a`, "/x \\ \\% \\|a\n"},
		{Cronie, `/x \\ \\\% \\%a`, "/x \\\\ \\\\% \\\\|a\n"},
	} {
		expect.Equal(t, mustImport(t, "@daily "+c.text+"\n", Options{Dialect: c.dialect}).commandAndInput("x"), c.want)
	}
}

func TestAssignmentsAreReadAsCronReadsThem(t *testing.T) {
	for line, want := range map[string]string{
		"V=a": "a", " V \t= a  b \t": "a  b", `V=" a " `: " a ", `V='a"b'`: `a"b`, `"V" = a=b`: "a=b", `V=a "b"`: `a "b"`,
		"V=$HOME:~/x": "$HOME:~/x", "V=a # b": "a # b", `V=5%\%`: `5%\%`, "V=": "", `V=""`: "", "V=null": "null", "V=\x1b\u202e": "\x1b\u202e",
	} {
		got, found := mustImport(t, line+"\n@daily /x\n", Options{}).Types["x"].Env["V"]
		expect.Equal(t, got, want)
		expect.Equal(t, found, true)
	}
	expect.Equal(t, mustImport(t, "V=' a '\n@daily /x\n", Options{Dialect: Debian}).Types["x"].Env["V"], " a")
	const quotedTwice = "V=\"'a'\"\n@daily /x\n"
	expect.Equal(t, mustImport(t, quotedTwice, Options{Dialect: Debian}).Types["x"].Env["V"], "a")
	expect.Equal(t, mustImport(t, quotedTwice, Options{Dialect: Cronie}).Types["x"].Env["V"], "'a'")
}

func TestVariablesHoldForTheLinesBelowThem(t *testing.T) {
	const text = "TZ=Asia/Tokyo\n@daily /a\nCRON_TZ=:Europe/Berlin\nRANDOM_DELAY=10\nPATH=/opt\nLOGNAME=x\n@daily /b\nCRON_TZ=\nRANDOM_DELAY=0\n@daily /c\n"
	p := mustImport(t, text, Options{Zone: "America/Lima"})
	expect.Equal(t, fmt.Sprint(p.Types["a"].Env), "map[PATH:/usr/bin:/bin SHELL:/bin/sh TZ:Asia/Tokyo]")
	expect.Equal(t, fmt.Sprint(p.Types["b"].Env), "map[CRON_TZ::Europe/Berlin PATH:/opt RANDOM_DELAY:10 SHELL:/bin/sh TZ:Asia/Tokyo]")
	expect.Equal(t, fmt.Sprint(p.schedule("a")), "{a @daily America/Lima allow none 1h  map[]}")
	expect.Equal(t, fmt.Sprint(p.schedule("b")), "{b @daily Europe/Berlin allow none 1h5m 5m map[]}")
	expect.Equal(t, fmt.Sprint(p.schedule("c")), "{c @daily America/Lima allow none 1h  map[]}")

	p = mustImport(t, text, Options{Zone: "America/Lima", Dialect: Debian})
	expect.Equal(t, fmt.Sprint(p.schedule("b")), "{b @daily America/Lima allow none 1h  map[]}")
}

func TestTimesAreKeptAndAJobExpiresByItsNextTick(t *testing.T) {
	for times, want := range map[string]string{
		"*\t*  * * *": "* * * * *, 1m", "-*/35 * * * *": "*/35 * * * *, 25m", "0,58 0,23 * * *": "0,58 0,23 * * *, 2m", "5~5 1 28~ * mon~mon": "5 1 28 * 1, 1h",
		"05 1-9/2 */2 JAN-mar 7": "05 1-9/2 */2 JAN-mar 7, 1h", "0 0 * * sat-sun": "0 0 * * sat-sun, 1h", "@weekly": "@weekly, 1h",
	} {
		s := mustImport(t, times+" /x\n", Options{}).schedule("x")
		expect.Equal(t, s.Cron+", "+s.Expire, want)
	}
}

func TestRandomTimesAreSpreadOverTheirRangeAndAreTheSameAtEachImport(t *testing.T) {
	var text strings.Builder
	for i := range 30 {
		fmt.Fprintf(&text, "10~12 0 * * * /x%d\n", i)
	}
	p := mustImport(t, text.String(), Options{})
	chosen := map[string]bool{}
	for name := range p.Types {
		chosen[p.schedule(name).Cron[:2]] = true
	}
	expect.Equal(t, fmt.Sprint(chosen), "map[10:true 11:true 12:true]")
	expect.Equal(t, mustImport(t, text.String(), Options{}).Document, p.Document)
}

func TestWhatCannotBeCarriedOverIsNamedAndTheRestIsKept(t *testing.T) {
	for line, advice := range map[string]string{
		"@reboot /x": "service", "@every 5m /x": "@hourly", "0 0 * *": "too short", "0 0 * * *": "no command", "@daily %a": "no command",
		"60 * * * * /x": "0 to 59", "0 0 * * fri-mon /x": "5-7,0-1", "0 22-2 * * * /x": "22-23,0-2", "9~1 * * * * /x": "backwards",
		"0 0 L * * /x": "schedule add", "0 0 * * 5#2 /x": "schedule add", "0/5 * * * * /x": "1-30/5", "0 0 30 2 * /x": "never comes",
		"0 0 12 * * * /x": "sixth", "0 0 12 * * MON-FRI /x": "sixth", "@daily -s /x": "option", `@daily /x \\`: "--dialect",
		"@daily /caf\xe9": "iconv", "@daily /x\x00": "NUL", "@daily /" + strings.Repeat("x", maxLine): "script",
		"export A=b": "NAME=value", "  --verbose": "one line", "A-B=c": "cannot name", `A="b" # c`: "closing quote", `A="'b'"`: "--dialect",
	} {
		p := mustImport(t, "@daily /kept\n"+line+"\n", Options{})
		expect.Equal(t, p.names(), "kept")
		expect.Equal(t, p.LeftOut(), 1)
		expect.Contains(t, p.notes(), "line 2 is left out", advice)
		expect.Contains(t, p.Document, "# "+p.Notes[0].String(), "#     "+printable(strings.TrimSpace(line)))
	}
}

func TestNoCommandRunsWithoutAVariableThatWasLeftOut(t *testing.T) {
	p := mustImport(t, "DIR=/caf\xe9\n@daily /a\nDIR=/b\n@daily /b\nCRON_TZ=Mars/Gale\n@daily /c\n", Options{})
	expect.Equal(t, p.names(), "b")
	expect.Contains(t, p.notes(), "line 2 is left out: it would run without the DIR of line 1", "line 6 is left out: it would run without the CRON_TZ of line 5")
}

func TestWhatOnlyDiffersIsNotedAndNotLeftOut(t *testing.T) {
	for line, note := range map[string]string{
		"MAILTO=a@b": "on_failure", "MAILFROM=a@b": "docs/failures.md", "PGPASSWORD=x": "looks like a secret", "TZ=UTC": "does not move", "PATH=$PATH:/x": "expanded", "SHELL=bash": "never have run",
		"RANDOM_DELAY=soon": "ignored", "RANDOM_DELAY=5": "half", "CRON_TZ=UTC": "Debian", "V='a '": "Debian", "LOGNAME=x": "worker's user", "-@daily /x": "leading -",
		"@daily date +%F": `write \%`, `@daily /x "$(date -d %F)"`: `write \%`, "*/90 * * * * /x": "means only 0", "@daily screen -dm x": "service", "@daily /x\r": "carriage",
	} {
		p := mustImport(t, line+"\n@daily /kept\n", Options{})
		expect.Equal(t, p.LeftOut(), 0)
		expect.Contains(t, p.notes(), "line 1: ", note)
		expect.Contains(t, p.Document, "# "+p.Notes[0].String())
	}
}

func TestHowTheFileWasSavedChangesNoEntry(t *testing.T) {
	const text = "A=b\n# About it\n@daily /x\n"
	want := fmt.Sprint(mustImport(t, text, Options{}).Types)
	for _, saved := range []string{
		"\ufeff" + text, strings.TrimSpace(text), strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "\n", "\r"), "# caf\xe9\n" + text,
		"\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00",
	} {
		expect.Equal(t, fmt.Sprint(mustImport(t, saved, Options{}).Types), want)
	}
}

func TestAUserColumnIsFoundOrAskedAbout(t *testing.T) {
	for _, c := range []struct {
		text    string
		options Options
		want    string
	}{
		{"@daily root /x\n@daily deploy7 /y", Options{}, "root"},
		{"@daily deploy7 /x", Options{Path: "/etc/cron.d/app"}, "deploy7"},
		{"@daily deploy7 /x", Options{Path: "/etc/crontab"}, "deploy7"},
		{"@daily deploy7 /x", Options{System: new(true)}, "deploy7"},
		{"@daily x /y", Options{System: new(false)}, ""},
		{"@daily x /y", Options{Path: "/var/spool/cron/crontabs/ann"}, ""},
		{"@daily cd /y && ./x", Options{}, ""},
		{"@daily x --all", Options{}, ""},
		{"@daily deploy7 x", Options{}, "unsure"},
		{"@daily deploy7 /x\n@daily /y", Options{}, "unsure"},
		{"@daily root x\n@daily /y", Options{}, "unsure"},
	} {
		p, err := tryImport(t, c.text, c.options)
		if c.want == "unsure" {
			expect.Contains(t, fmt.Sprint(err), "line 1", "--system=false")
			continue
		}
		expect.NoError(t, err)
		expect.Equal(t, p.schedule("x").Type, "x")
		expect.Equal(t, p.schedule("x").Require["user"], c.want)
	}
	expect.Contains(t, mustImport(t, "@daily /x y\n", Options{System: new(true)}).notes(), "left out", "not a user's name")
}

func TestAnEntryIsNamedForItsProgram(t *testing.T) {
	for command, want := range map[string]string{
		"$HOME/bin/Back.Up.sh >log": "back-up", "cd /srv && A=b nice -n 5 python3.12 -u report.py": "report", "flock -n /run/l sudo -u ann timeout 5m /x": "x",
		"test -x /a || { cd / && run-parts --report /etc/cron.daily; }": "cron-daily", "bash -lc 'cd /a; rake db'": "rake", "perl -e 'print 1'": "perl",
		"sleep $(shuf -n1 f); $CERTBOT renew": "certbot", "echo hi": "echo", "/日本": "job", "/x 'open": "x", "true": "true", "/" + strings.Repeat("a", 99): strings.Repeat("a", maxStem),
	} {
		expect.Equal(t, mustImport(t, "@daily "+command+"\n", Options{System: new(false)}).names(), want)
	}
}

func TestNamesAreUniqueAndOutlastAChangeOfOrder(t *testing.T) {
	lines := []string{"@daily /x a\n", "@daily /x b\n", "@hourly /x b\n", "@hourly /x b\n"}
	before := mustImport(t, strings.Join(lines, ""), Options{})
	slices.Reverse(lines)
	after := mustImport(t, "@daily /x c\n"+strings.Join(lines, ""), Options{})
	expect.Equal(t, len(before.Types), 4)
	for name := range before.Types {
		expect.Equal(t, after.commandAndInput(name)+after.schedule(name).Cron, before.commandAndInput(name)+before.schedule(name).Cron)
	}
}

func TestTheCommentsJustAboveAnEntryDescribeIt(t *testing.T) {
	p := mustImport(t, "# Intro\n# m h  dom mon dow   command\n## Save:\n# ----\n#  it all\n@daily /a\n@daily /b\n# Far\n\n@daily /c\n# Old\n#0 1 * * * /old\n@daily /d\n", Options{})
	expect.Equal(t, p.Types["a"].Description, "Save: it all")
	expect.Equal(t, p.Types["b"].Description+p.Types["c"].Description+p.Types["d"].Description, "")
}

func TestACrontabWithNoEntriesOrTooManyIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"": "no entries", "# a\nA=b\n": "no entries", strings.Repeat("#", maxCrontab+1): "too large",
		"A=" + strings.Repeat("a", maxLine/2) + strings.Repeat("\n@daily /x", 100): "too large",
	} {
		_, err := tryImport(t, text, Options{})
		expect.Contains(t, fmt.Sprint(err), want)
	}
}
