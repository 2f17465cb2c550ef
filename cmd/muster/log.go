package main

import (
	"log/slog"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/cmd/muster/internal/terminal"
)

func logFlags() []cli.Flag {
	return []cli.Flag{
		textFlag("log-level", "info", "the least `LEVEL` to log: debug, info, warn or error"),
		switchFlag("log-json", "log as JSON"),
	}
}

func newLogger(c *cli.Context) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(c.String("log-level"))) != nil {
		return nil, usage("--log-level takes debug, info, warn or error")
	}
	if c.Bool("once") && !c.IsSet("log-level") {
		level = slog.LevelWarn
	}
	if c.Bool("log-json") {
		return slog.New(slog.NewJSONHandler(c.App.ErrWriter, &slog.HandlerOptions{Level: level})), nil
	}
	return terminal.NewLogger(c.App.ErrWriter, level, true), nil
}
