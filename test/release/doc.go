// Package release tests what a release promises: that it installs, that its README
// runs, and that what earlier ones stored still opens.
package release
