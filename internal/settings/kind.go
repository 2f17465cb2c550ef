package settings

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// A kind reads values from text and shows them as JSON. No value shows as "".
type kind[V any] struct {
	read func(string) (V, error)
	show func(V) string
	// control is what a form asks with, if not a string.
	control pb.FieldType
	// mapping is set if read also takes a JSON object.
	mapping bool
}

var (
	boolean = kind[bool]{read: Bool, show: strconv.FormatBool, control: pb.FieldType_FIELD_TYPE_BOOL}
	// timeLimit is a duration where zero means that there is none.
	timeLimit = kind[time.Duration]{
		control: pb.FieldType_FIELD_TYPE_DURATION,
		read: func(text string) (time.Duration, error) {
			if none(text) {
				return 0, nil
			}
			return spelling.Duration(text)
		},
		show: func(d time.Duration) string {
			if d == 0 {
				return ""
			}
			return wire.Quote(spelling.FormatDuration(d))
		},
	}
	countLimit = kind[int]{
		control: pb.FieldType_FIELD_TYPE_INTEGER,
		read: func(text string) (int, error) {
			if none(text) {
				return 0, nil
			}
			return count(0).read(text)
		},
		show: strconv.Itoa,
	}
)

func duration(least time.Duration) kind[time.Duration] {
	return kind[time.Duration]{
		control: pb.FieldType_FIELD_TYPE_DURATION,
		read: func(text string) (time.Duration, error) {
			d, err := spelling.Duration(text)
			if err == nil && d < least {
				err = fmt.Errorf("%s is under the least allowed, %s", text, least)
			}
			return d, err
		},
		show: func(d time.Duration) string { return wire.Quote(spelling.FormatDuration(d)) },
	}
}

// either is a choice of two words.
func either(ifFalse, ifTrue string) kind[bool] {
	return kind[bool]{
		read: func(text string) (bool, error) {
			if text != ifFalse && text != ifTrue {
				return false, fmt.Errorf("%.80q is neither %s nor %s", text, ifFalse, ifTrue)
			}
			return text == ifTrue, nil
		},
		show: func(value bool) string {
			if value {
				return wire.Quote(ifTrue)
			}
			return wire.Quote(ifFalse)
		},
	}
}

func count(least int) kind[int] { return between(least, math.MaxInt32) }

func between(least, most int) kind[int] {
	return kind[int]{
		control: pb.FieldType_FIELD_TYPE_INTEGER,
		read: func(text string) (int, error) {
			n, err := strconv.Atoi(text)
			if err != nil || n < least || n > most {
				return 0, fmt.Errorf("%.80q is not a whole number from %d to %d", text, least, most)
			}
			return n, nil
		},
		show: strconv.Itoa,
	}
}

func number(least, most float64) kind[float64] {
	show := func(n float64) string { return strconv.FormatFloat(n, 'f', -1, 64) }
	return kind[float64]{
		control: pb.FieldType_FIELD_TYPE_NUMBER,
		read: func(text string) (float64, error) {
			n, err := strconv.ParseFloat(text, 64)
			if err != nil || math.IsNaN(n) || n < least || n > most {
				return 0, fmt.Errorf("%.80q is not a number from %s to %s", text, show(least), show(most))
			}
			return n, nil
		},
		show: show,
	}
}

func optionalText(check func(string) error) kind[string] {
	return kind[string]{
		read: func(text string) (string, error) {
			if none(text) {
				return "", nil
			}
			return text, check(text)
		},
		show: func(text string) string {
			if text == "" {
				return ""
			}
			return wire.Quote(text)
		},
	}
}

// Unlimited is the value of an allowance that has no limit.
const Unlimited = math.MaxInt32

// allowance is a count where zero allows nothing.
var allowance = orUnlimited(count(0), Unlimited)
