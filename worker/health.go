package worker

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"time"

	"github.com/muster/muster/internal/spelling"
	"github.com/muster/muster/internal/wake"
)

// startupPause is the longest between checks until the first has passed.
const startupPause = 250 * time.Millisecond

// Health says how the worker checks a service, on loopback. Set at most one of HTTP,
// TCP and Check. With none, the service is never restarted for its health, and has
// an endpoint once its port takes a connection.
type Health struct {
	// HTTP is a path, such as "/healthz", that must answer a GET with a status under 400.
	HTTP string
	// TCP wants the port to take a connection.
	TCP bool
	// Check must return nil, and soon after its context ends.
	Check func(context.Context, *Job[json.RawMessage]) error

	// Startup is how long the service has to pass for the first time. The default is 1m.
	Startup time.Duration
	// Interval is the pause between later checks, and Timeout the limit for one. Both are 5s by default.
	Interval, Timeout time.Duration
	// Failures is how many in a row restart the service. The default is 3.
	Failures int
	// Scheme starts the endpoint. The default is "tcp" for a TCP check, and else "http".
	Scheme string
}

var validScheme = regexp.MustCompile(`^([a-z][a-z0-9+.-]{0,31})?$`)

// Validate returns the error that Run would give for it.
func (h Health) Validate() error {
	_, pathErr := url.ParseRequestURI(h.HTTP)
	switch {
	case h.HTTP != "" && (h.TCP || h.Check != nil) || h.TCP && h.Check != nil:
		return errors.New("it is by HTTP, by TCP or by a command, and not by two of them")
	case h.HTTP != "" && (pathErr != nil || h.HTTP[0] != '/'):
		return fmt.Errorf("%.80q is not a path, such as /healthz", h.HTTP)
	case min(h.Startup, h.Interval, h.Timeout) < 0 || h.Failures < 0:
		return errors.New("its times and failures cannot be negative")
	case !h.checks() && (max(h.Startup, h.Interval) > 0 || h.Failures > 0):
		return errors.New("it has times or failures, and nothing to check")
	case !validScheme.MatchString(h.Scheme):
		return fmt.Errorf("%.80q is not a scheme, such as https", h.Scheme)
	}
	return nil
}

func (h Health) checks() bool { return h.HTTP != "" || h.TCP || h.Check != nil }

func (h Health) withDefaults() Health {
	h.Startup, h.Failures = cmp.Or(h.Startup, time.Minute), cmp.Or(h.Failures, 3)
	h.Interval, h.Timeout = cmp.Or(h.Interval, 5*time.Second), cmp.Or(h.Timeout, 5*time.Second)
	if h.TCP {
		h.Scheme = cmp.Or(h.Scheme, "tcp")
	}
	h.Scheme = cmp.Or(h.Scheme, "http")
	return h
}

// watch returns once the service is found to be unhealthy, or ctx has ended.
func (h Health) watch(ctx context.Context, job *Job[json.RawMessage], healthy func()) error {
	for began := time.Now(); ; {
		err := h.probe(ctx, job)
		if err == nil {
			break
		}
		if h.checks() && time.Since(began) >= h.Startup {
			return fmt.Errorf("%w: it did not pass a check within %s of its start: %w", ErrUnhealthy, spelling.FormatDuration(h.Startup), err)
		}
		if !wake.After(ctx, min(h.Interval, startupPause)) {
			return nil
		}
	}
	healthy()
	for failures := 0; wake.After(ctx, h.Interval); {
		if !h.checks() {
			continue
		}
		if err := h.probe(ctx, job); err == nil {
			failures = 0
		} else if failures++; failures == h.Failures {
			return fmt.Errorf("%w: it failed %s in a row: %w", ErrUnhealthy, spelling.Count(failures, "check"), err)
		}
	}
	return nil
}

// prober uses no proxy, follows no redirect and keeps no connection.
var prober = &http.Transport{DisableKeepAlives: true, DialContext: dialLoopback}

// dialLoopback also tries IPv6, since some servers that are told to listen on :: take nothing else.
func dialLoopback(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err == nil {
		return conn, nil
	}
	_, port, _ := net.SplitHostPort(address)
	if conn, errIPv6 := new(net.Dialer).DialContext(ctx, network, net.JoinHostPort("::1", port)); errIPv6 == nil {
		return conn, nil
	}
	return nil, err
}

func (h Health) probe(ctx context.Context, job *Job[json.RawMessage]) error {
	ctx, cancel := context.WithTimeout(ctx, h.Timeout)
	defer cancel()
	address := net.JoinHostPort(loopback, strconv.Itoa(job.Port))
	if h.Check != nil {
		return h.Check(ctx, job)
	}
	if h.HTTP == "" {
		conn, err := dialLoopback(ctx, "tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+h.HTTP, nil)
	if err != nil {
		return err
	}
	response, err := prober.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode >= http.StatusBadRequest {
		return fmt.Errorf("%s answered %s", h.HTTP, response.Status)
	}
	return nil
}
