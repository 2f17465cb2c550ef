// Package musterv1 is Muster's wire and storage contract, generated from the
// .proto files beside it.
package musterv1
