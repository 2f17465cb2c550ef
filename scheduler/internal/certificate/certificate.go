// Package certificate gives TLS the admin's certificate, and a renewed one as soon as its file changes.
package certificate

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"
)

// A Source follows a certificate's files. A nil one stands for no TLS.
type Source struct {
	certFile, keyFile string
	// peers are the authorities of the cluster's nodes, or nil for the system's.
	peers *x509.CertPool
	log   *slog.Logger

	mu       sync.Mutex
	present  *tls.Certificate
	modified [2]time.Time
}

// Load fails if the files cannot be used now. caFile may be "".
func Load(certFile, keyFile, caFile string, log *slog.Logger) (*Source, error) {
	s := &Source{certFile: certFile, keyFile: keyFile, log: log}
	if caFile != "" {
		text, err := os.ReadFile(caFile)
		if s.peers = x509.NewCertPool(); !s.peers.AppendCertsFromPEM(text) {
			return nil, cmp.Or(err, fmt.Errorf("%s has no certificate in PEM", caFile))
		}
	}
	return s, s.refresh()
}

func (s *Source) refresh() error {
	var modified [2]time.Time
	for i, path := range []string{s.certFile, s.keyFile} {
		if info, err := os.Stat(path); err == nil {
			modified[i] = info.ModTime()
		}
	}
	if s.present != nil && modified == s.modified {
		return nil
	}
	loaded, err := tls.LoadX509KeyPair(s.certFile, s.keyFile)
	if s.modified = modified; err != nil {
		return fmt.Errorf("cannot use the certificate %s with the key %s: %w", s.certFile, s.keyFile, err)
	}
	s.present = &loaded
	return nil
}

func (s *Source) get() (*tls.Certificate, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.refresh(); err != nil {
		s.log.Warn("the certificate stays as it was", "cause", err)
	}
	return s.present, nil
}

// ForCallers returns the config of a port for clients, workers or browsers.
func (s *Source) ForCallers() *tls.Config {
	if s == nil {
		return nil
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.get() }}
}

// ForPeers returns the config for both ends of a route. With a CA, each must have a certificate from it.
func (s *Source) ForPeers() *tls.Config {
	config := s.ForCallers()
	if config != nil && s.peers != nil {
		config.RootCAs, config.ClientCAs, config.ClientAuth = s.peers, s.peers, tls.RequireAndVerifyClientCert
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return s.get() }
	}
	return config
}
