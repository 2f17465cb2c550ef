package main

import (
	"fmt"
	"io"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/wire"
)

const largestMessage = 64 << 20

func decodeCommand() *cli.Command {
	return withHelp(leaf("decode", "[FILE]", "Turn a binary message into JSON", nil, decode),
		"Reads standard input by default, and passes text through:\n\nnats sub 'muster.>' --translate 'muster decode'")
}

func decode(c *cli.Context) error {
	source := c.App.Reader
	if path := c.Args().First(); path != "" && path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return api.Invalid(err)
		}
		defer file.Close()
		source = file
	}
	data, err := io.ReadAll(io.LimitReader(source, largestMessage))
	if err != nil {
		return err
	}
	if wire.EncodingOf(data) == wire.Binary {
		message, err := wire.DecodeFrame(data)
		if err != nil {
			return api.Invalid(err)
		}
		data = fmt.Appendf(nil, "{%q:%s}\n", message.ProtoReflect().Descriptor().Name(), wire.Readable(message))
	}
	_, err = c.App.Writer.Write(data)
	return err
}
