package owner

import (
	"fmt"
	"maps"
	"net/textproto"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/muster/muster/internal/api"
	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wire"
	pb "github.com/muster/muster/proto/muster/v1"
)

// optionHeaders has the option that each header gives, by the header in lower case.
var optionHeaders = func() map[string]string {
	keys := map[string]string{"muster-id": "id"}
	for _, key := range api.OptionKeys() {
		keys["muster-"+api.OptionFlag(key)] = key
	}
	return keys
}()

// jobInHeaders reads the id, the options and the trace of a submit in JSON.
func jobInHeaders(headers nats.Header) (*pb.NewJob, error) {
	var id string
	var options api.Options
	var trace *pb.Trace
	for header, values := range headers {
		name := strings.ToLower(header)
		for _, value := range values {
			var err error
			switch key := optionHeaders[name]; {
			case name == wire.TraceParentHeader:
				trace = &pb.Trace{Parent: value, State: trace.GetState()}
			case name == wire.TraceStateHeader:
				trace = &pb.Trace{Parent: trace.GetParent(), State: value}
			case key == "id":
				id = value
			case key != "":
				err = api.SetOption(&options, key, value, time.UTC)
			case strings.HasPrefix(name, "muster-"):
				nearest, _ := spelling.Nearest(name, maps.Keys(optionHeaders))
				err = fmt.Errorf("there is no such option; the nearest is %s", textproto.CanonicalMIMEHeaderKey(nearest))
			}
			if err != nil {
				return nil, fmt.Errorf("header %.80s: %w", header, err)
			}
		}
	}
	job, err := api.JobOf(&options)
	if err == nil {
		job.Id, job.Trace = id, trace
	}
	return job, err
}
