package limits

import (
	"strings"
	"testing"

	"github.com/muster/muster/internal/expect"
)

func TestNestingCountsBracketsAndNotText(t *testing.T) {
	nested := func(depth int) []byte { return []byte(strings.Repeat("[", depth) + strings.Repeat("]", depth)) }
	expect.NoError(t, CheckJSON("payload", nested(Nesting), Payload))
	expect.NoError(t, CheckJSON("payload", []byte(`"\"`+strings.Repeat("[", 2*Nesting)+`"`), Payload))
	expect.Error(t, CheckJSON("payload", nested(Nesting+1), Payload), nil, "200 levels")
}
