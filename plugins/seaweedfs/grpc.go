package seaweedfs

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

const (
	grpcPortOffset = 10_000
	largestReply   = 64 << 20
	// A server that has been silent for so long is pinged. More often, and gRPC would hang up.
	pingAfter = 6 * time.Minute
)

// An rpcClient calls volume servers over gRPC. It is written out here because it needs
// a dozen calls with plain fields, and SeaweedFS's module would double the size of muster.
type rpcClient struct {
	scheme    string
	transport *http.Transport
}

func newRPCClient() (*rpcClient, error) {
	security, err := clientTLS()
	if err != nil {
		return nil, err
	}
	c := &rpcClient{scheme: "https", transport: &http.Transport{
		TLSClientConfig: security, Protocols: new(http.Protocols), DisableCompression: true,
		DialContext: (&net.Dialer{Timeout: readTimeout}).DialContext, TLSHandshakeTimeout: readTimeout,
		HTTP2: &http.HTTP2Config{SendPingTimeout: pingAfter},
	}}
	if c.transport.Protocols.SetHTTP2(true); security == nil {
		c.scheme = "http"
		c.transport.Protocols.SetUnencryptedHTTP2(true)
	}
	return c, nil
}

func (c *rpcClient) close() { c.transport.CloseIdleConnections() }

// A refusal is an error that a server has answered with.
type refusal struct{ text string }

func (r refusal) Error() string { return r.text }

func isRefusal(err error) bool {
	_, is := errors.AsType[refusal](err)
	return is
}

// call gives hear each reply, of which a streaming method has several. hear may be nil.
func (c *rpcClient) call(ctx context.Context, s *server, method string, request message, hear func(message)) error {
	err := c.exchange(ctx, s, method, request, hear)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	}
	return fmt.Errorf("%s on %s: %w", method, s.address, err)
}

func (c *rpcClient) exchange(ctx context.Context, s *server, method string, request message, hear func(message)) error {
	host, port, _ := net.SplitHostPort(s.address) // It has matched hostPort.
	number, _ := strconv.Atoi(port)
	address := net.JoinHostPort(host, strconv.Itoa(number+grpcPortOffset))
	body := append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(request))), request...)
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, c.scheme+"://"+address+"/volume_server_pb.VolumeServer/"+method, bytes.NewReader(body))
	if err != nil {
		return err
	}
	post.Header = http.Header{"Content-Type": {"application/grpc"}, "Te": {"trailers"}}
	response, err := c.transport.RoundTrip(post)
	if failure, is := errors.AsType[*net.OpError](err); is && failure.Op == "dial" {
		return err
	} else if err != nil {
		return fmt.Errorf("no gRPC answer from %s (%w): %s", address, err, securityAdvice)
	}
	defer response.Body.Close()
	if err := readReplies(response.Body, hear); err != nil {
		return err
	}
	// A reply that is only an error has it among the headers.
	status := func(name string) string { return cmp.Or(response.Trailer.Get(name), response.Header.Get(name)) }
	switch code := status("Grpc-Status"); code {
	case "0":
		return nil
	case "":
		return fmt.Errorf("the answer was %s, with no gRPC status", response.Status)
	default:
		text, _ := url.PathUnescape(status("Grpc-Message"))
		return refusal{cmp.Or(text, "gRPC status "+code)}
	}
}

func readReplies(body io.Reader, hear func(message)) error {
	for {
		var header [5]byte
		if _, err := io.ReadFull(body, header[:]); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		size := binary.BigEndian.Uint32(header[1:])
		if header[0] != 0 || size > largestReply {
			return errors.New("the answer is compressed, or too large")
		}
		reply := make(message, size)
		if _, err := io.ReadFull(body, reply); err != nil {
			return fmt.Errorf("the answer is cut short: %w", err)
		}
		if hear != nil {
			hear(reply)
		}
	}
}

// A message is in protobuf's wire format.
type message []byte

func (m message) withNumber(field protowire.Number, value uint64) message {
	return protowire.AppendVarint(protowire.AppendTag(m, field, protowire.VarintType), value)
}

func (m message) withText(field protowire.Number, value string) message {
	return protowire.AppendString(protowire.AppendTag(m, field, protowire.BytesType), value)
}

// value returns a field as it is on the wire, or nil.
func (m message) value(field protowire.Number, want protowire.Type) []byte {
	for len(m) > 0 {
		number, kind, size := protowire.ConsumeField(m)
		if size < 0 {
			break
		}
		if _, _, tagSize := protowire.ConsumeTag(m); number == field && kind == want {
			return m[tagSize:size]
		}
		m = m[size:]
	}
	return nil
}

func (m message) number(field protowire.Number) uint64 {
	value, _ := protowire.ConsumeVarint(m.value(field, protowire.VarintType))
	return value
}

func (m message) bytes(field protowire.Number) []byte {
	value, _ := protowire.ConsumeBytes(m.value(field, protowire.BytesType))
	return value
}
