// Package e2e tests the built headgate binary against the real kernel.
//
// Every test builds its own network namespaces inside one user namespace, so
// the tests need no root, run in parallel and cannot touch the host's network.
// docs/testing.md describes the rig.
package e2e
