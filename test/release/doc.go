// Package release tests what a release promises: that it installs, that its README
// runs, that its packages keep their layout, and that what earlier ones stored still opens.
package release
