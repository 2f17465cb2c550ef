package seaweedfs

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/BurntSushi/toml"
)

const securityAdvice = "if the cluster uses gRPC TLS, this worker needs its security.toml, in ~/.seaweedfs or /etc/seaweedfs"

// A securityFile is the part of security.toml that a client needs.
type securityFile struct {
	GRPC struct {
		CA     string
		Client struct {
			Cert, Key  string
			ClientCert string `toml:"client_cert"`
			ClientKey  string `toml:"client_key"`
		}
	}
}

// readSecurityFile looks where weed does. With none, the file is empty.
func readSecurityFile() (file securityFile, err error) {
	for _, dir := range []string{".", os.ExpandEnv("$HOME/.seaweedfs"), "/usr/local/etc/seaweedfs", "/etc/seaweedfs"} {
		path := filepath.Join(dir, "security.toml")
		if _, err = toml.DecodeFile(path, &file); err == nil {
			break
		}
		if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) {
			return file, fmt.Errorf("reading %s: %w", path, err)
		}
	}
	return file, nil
}

// clientTLS is nil for a cluster that has no gRPC TLS.
func clientTLS() (*tls.Config, error) {
	file, err := readSecurityFile()
	client, authority := file.GRPC.Client, cmp.Or(os.Getenv("WEED_GRPC_CA"), file.GRPC.CA)
	cert := cmp.Or(os.Getenv("WEED_GRPC_CLIENT_CLIENT_CERT"), client.ClientCert, os.Getenv("WEED_GRPC_CLIENT_CERT"), client.Cert)
	key := cmp.Or(os.Getenv("WEED_GRPC_CLIENT_CLIENT_KEY"), client.ClientKey, os.Getenv("WEED_GRPC_CLIENT_KEY"), client.Key)
	if err != nil || cert == "" || key == "" || authority == "" {
		return nil, err
	}
	pair, err := tls.LoadX509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("grpc.client in security.toml: %w", err)
	}
	pem, err := os.ReadFile(authority)
	roots := x509.NewCertPool()
	if err == nil && !roots.AppendCertsFromPEM(pem) {
		err = fmt.Errorf("%s has no certificate", authority)
	}
	if err != nil {
		return nil, fmt.Errorf("grpc.ca in security.toml: %w", err)
	}
	// SeaweedFS's certificates name roles and not hosts, so weed too checks only who signed them.
	return &tls.Config{
		Certificates: []tls.Certificate{pair}, InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
			for _, intermediate := range state.PeerCertificates[1:] {
				options.Intermediates.AddCert(intermediate)
			}
			_, err := state.PeerCertificates[0].Verify(options)
			return err
		},
	}, nil
}
