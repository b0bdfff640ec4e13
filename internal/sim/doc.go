// Package sim runs the real operate, planner and engine in one process, over fake hosts and an in-memory store.
//
// A story is a list of lines that a person could act out (script.go). The hosts run model services that have the
// rules which matter: a quorum with its own list of members, shards with replicas and keys, and a front.
// After every line these properties must hold:
//
//  1. The state loads, and a recovery from the hosts agrees with it.
//  2. No key and no directory is gone, unless a confirmed plan said so.
//  3. berth has not taken down a quorum's majority, or a shard's last copy, without --force.
//  4. What was done is what the plan said, and only to the clusters named and to their users' lists of backends.
//  5. A command that exits 0 has done what it was asked. After an apply, a second plan is empty
//     and every front routes to what serves.
//  6. At the end there is no dead end: the commands that the hints name lead to a healthy fleet, and delete works.
//
// Run a story inside a bubble of testing/synctest, so that waiting takes no time.
package sim
