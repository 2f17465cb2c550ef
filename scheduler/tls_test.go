package scheduler_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/muster/muster/client"
	"github.com/muster/muster/internal/access"
	"github.com/muster/muster/internal/expect"
	"github.com/muster/muster/internal/testproc"
	"github.com/muster/muster/scheduler"
	"github.com/muster/muster/worker"
)

// writeCertificate makes one for loopback, which is its own authority.
func writeCertificate(t *testing.T, dir string) (certFile, keyFile string) {
	key := expect.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: rand.Text()}, NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	certFile, keyFile = filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")
	for path, block := range map[string]*pem.Block{
		certFile: {Type: "CERTIFICATE", Bytes: expect.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))},
		keyFile:  {Type: "PRIVATE KEY", Bytes: expect.Must(x509.MarshalPKCS8PrivateKey(key))},
	} {
		expect.NoError(t, os.WriteFile(path, pem.EncodeToMemory(block), 0o600))
	}
	return certFile, keyFile
}

func TestEveryPortHasTLSAndAWorkerRunsOverWSS(t *testing.T) {
	dir, ws := t.TempDir(), testproc.FreeAddress()
	cert, key := writeCertificate(t, dir)
	g, ctx := newGuarded(t, scheduler.Config{CertFile: cert, KeyFile: key, WSListen: ws}), t.Context()
	trust := []nats.Option{nats.RootCAs(cert)}
	g.echo(worker.Config{Server: "wss://" + ws, Token: g.tokens[access.Worker], NATS: trust})
	config := client.Config{Server: g.Admin.NATSURL(), Token: g.tokens[access.Submitter]}
	_, err := client.Connect(config)
	expect.Error(t, err, nil, "certificate")
	config.NATS = trust
	c := expect.Must(client.Connect(config))
	defer c.Close()
	expect.Equal(t, string(expect.Must(c.Wait(ctx, expect.Must(c.Submit(ctx, client.NewJob{Type: "echo", Payload: 7})).ID)).Result), "7")

	// A renewed certificate is served at once.
	writeCertificate(t, dir)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(expect.Must(os.ReadFile(cert)))
	request := expect.Must(http.NewRequestWithContext(ctx, http.MethodGet, g.Admin.HTTPURL()+"/api/v1/queues/default/jobs", nil))
	request.Header.Set("Authorization", "Bearer "+config.Token)
	response, err := (&http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}).RoundTrip(request)
	expect.NoError(t, err)
	defer response.Body.Close()
	expect.Contains(t, string(expect.Must(io.ReadAll(response.Body))), `"result":7`)
}

func TestAClustersRoutesNeedItsCertificateAndItsSecret(t *testing.T) {
	t.Parallel()
	cert, key := writeCertificate(t, t.TempDir())
	file := filepath.Join(t.TempDir(), "auth.json")
	token := expect.Must(access.Create(file, access.Grant{Name: "ops", Role: access.Operator}))
	routes := []string{testproc.FreeAddress(), testproc.FreeAddress(), testproc.FreeAddress()}
	admins := make([]*scheduler.Admin, len(routes))
	var starting errgroup.Group
	for i, route := range routes {
		config := scheduler.Config{
			DataDir: t.TempDir(), NATSListen: testproc.FreeAddress(), ClusterListen: route, Routes: routes, Logger: slog.New(slog.DiscardHandler),
			AuthFile: file, ClusterSecret: "what the nodes share", CertFile: cert, KeyFile: key, ClusterCAFile: cert,
		}
		starting.Go(func() (err error) {
			if admins[i], err = scheduler.Start(t.Context(), config); err == nil {
				t.Cleanup(func() { _ = admins[i].Close() })
			}
			return err
		})
	}
	expect.NoError(t, starting.Wait())
	c := expect.Must(client.Connect(client.Config{Server: admins[2].NATSURL(), Token: token, NATS: []nats.Option{nats.RootCAs(cert)}}))
	defer c.Close()
	expect.Must(c.Submit(t.Context(), client.NewJob{Type: "t", ID: "j"}))
	expect.NoError(t, admins[0].Close())
	expect.Equal(t, expect.Must(c.Job(t.Context(), "j")).SubmittedBy, "ops")

	join := func(certificates ...tls.Certificate) string {
		conn := expect.Must(new(net.Dialer).DialContext(t.Context(), "tcp", routes[1]))
		defer conn.Close()
		secure := tls.Client(conn, &tls.Config{InsecureSkipVerify: true, Certificates: certificates})
		expect.NoError(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		_, _ = io.WriteString(secure, `CONNECT {"user":"muster","pass":"a guess","name":"stranger","cluster":"muster"}`+"\r\n")
		reply, err := io.ReadAll(secure)
		return fmt.Sprint(string(reply), err)
	}
	expect.Contains(t, join(), "certificate required")
	expect.Contains(t, join(expect.Must(tls.LoadX509KeyPair(cert, key))), "Authorization Violation")
}
