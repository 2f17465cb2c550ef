package settings

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// Amounts are what a job asks for, or what a quota allows, besides slots and GPUs.
type Amounts struct {
	CPUs float64
	// Memory is in bytes.
	Memory uint64
	Named  map[string]uint32
}

// Boundless is the value of a quota of CPUs or memory that has no limit.
const Boundless = 1 << 52

var (
	cpus   = kind[float64]{read: spelling.CPUs, show: spelling.FormatCPUs, control: pb.FieldType_FIELD_TYPE_NUMBER}
	memory = kind[uint64]{read: spelling.Memory, show: func(bytes uint64) string { return wire.Quote(spelling.FormatMemory(bytes)) }}
	named  = kind[map[string]uint32]{
		mapping: true,
		read: func(text string) (map[string]uint32, error) {
			if none(text) {
				return nil, nil
			}
			return spelling.Resources(text)
		},
		show: func(amounts map[string]uint32) string {
			if len(amounts) == 0 {
				return ""
			}
			return wire.Quote(spelling.FormatResources(amounts))
		},
	}
)

// backlogSize takes a bare number for bytes. It refuses 0, which could be taken for no limit.
var backlogSize = orUnlimited(kind[uint64]{
	show: memory.show,
	read: func(text string) (uint64, error) {
		size, err := humanize.ParseBytes(text)
		if err != nil || size == 0 || size >= Boundless {
			return 0, fmt.Errorf("%.80q is not a size over 0, such as 500MiB", text)
		}
		return size, nil
	},
}, Boundless)

// orUnlimited also reads the word "unlimited", as a value that stands for it.
func orUnlimited[V comparable](limited kind[V], unlimited V) kind[V] {
	return kind[V]{
		control: limited.control,
		read: func(text string) (V, error) {
			if text == "unlimited" {
				return unlimited, nil
			}
			value, err := limited.read(text)
			if err != nil {
				err = fmt.Errorf("%w, or unlimited", err)
			}
			return value, err
		},
		show: func(value V) string {
			if value == unlimited {
				return `"unlimited"`
			}
			return limited.show(value)
		},
	}
}
