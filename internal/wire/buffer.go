package wire

import (
	"sync"

	"google.golang.org/protobuf/proto"
)

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// Lend encodes a message for use, which must not keep it. Batches are large, and
// this spares the garbage collector.
func (e Encoding) Lend(m proto.Message, use func(data []byte) error) (err error) {
	buffer, _ := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	if *buffer, err = e.append((*buffer)[:0], m); err != nil {
		return err
	}
	return use(*buffer)
}
