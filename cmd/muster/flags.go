package main

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
)

// badFlagValue matches what package flag says of a value that it cannot take.
var badFlagValue = regexp.MustCompile(`(?s)^invalid (boolean )?value (".*") for (?:flag )?-([\w-]+): (.*)$`)

// explainFlag says what a flag takes, where package flag says only "parse error".
func explainFlag(err error) error {
	parts := badFlagValue.FindStringSubmatch(err.Error())
	if parts == nil {
		return api.Invalid(err)
	}
	switch isSwitch, value, name, cause := parts[1] != "", parts[2], parts[3], parts[4]; {
	case isSwitch:
		return usage("--%s takes no value, or true or false, and not %s", name, value)
	case cause == "parse error":
		return usage("--%s takes a whole number, and not %s", name, value)
	case cause == "value out of range":
		return usage("--%s: %s is out of range", name, value)
	default:
		return usage("--%s: %s", name, cause)
	}
}

func textFlag(name, fallback, help string) cli.Flag {
	return &cli.StringFlag{Name: name, Value: fallback, Usage: help}
}

func listFlag(name, help string) cli.Flag {
	return &cli.StringSliceFlag{Name: name, Usage: help, KeepSpace: true}
}

// numberFlag reads decimal, where the library's would take 010 for eight.
func numberFlag(name string, fallback int, help string) cli.Flag {
	return &cli.IntFlag{Name: name, Value: fallback, Usage: help, Base: 10}
}

func switchFlag(name, help string, aliases ...string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: help, Aliases: aliases, DisableDefaultText: true}
}

func jsonFlag() cli.Flag {
	return switchFlag("json", "print JSON: one object, or one a line for a list")
}

// A duration is a flag's value that knows days, too.
type duration time.Duration

func (d *duration) Set(text string) error {
	parsed, err := spelling.Duration(text)
	*d = duration(parsed)
	return err
}

func (d *duration) String() string {
	if *d == 0 {
		return ""
	}
	return spelling.FormatDuration(time.Duration(*d))
}

func durationFlag(name string, fallback time.Duration, help string) cli.Flag {
	return &cli.GenericFlag{Name: name, Value: new(duration(fallback)), Usage: help}
}

func durationOf(c *cli.Context, name string) time.Duration {
	d, _ := c.Generic(name).(*duration)
	return time.Duration(*d)
}

func timeoutFlag() cli.Flag {
	return durationFlag("timeout", 0, "give up waiting after `DURATION`; the work goes on")
}

// limited applies --timeout.
func limited(c *cli.Context) (context.Context, context.CancelFunc) {
	timeout := durationOf(c, "timeout")
	if timeout == 0 {
		return context.WithCancel(c.Context)
	}
	return context.WithTimeoutCause(c.Context, timeout, fmt.Errorf("gave up waiting after %s; the work goes on", spelling.FormatDuration(timeout)))
}

// splitList takes a flag that may be repeated, or have commas.
func splitList(c *cli.Context, flag string) []string {
	return strings.FieldsFunc(strings.Join(c.StringSlice(flag), ","), func(r rune) bool { return r == ',' || r == ' ' })
}
