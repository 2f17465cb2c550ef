// Package growth measures how a Muster holds up as its backlog, tenants, types and
// workers grow. It has only benchmarks, which `task bench:growth` runs on Linux.
package growth
