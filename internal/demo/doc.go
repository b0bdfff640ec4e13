// Package demo tells berth's story on throwaway hosts. The berth binary plays
// every part in it: the operator's tool, the hosts' SSH servers, and the
// package that is installed, a small sharded key-value service.
package demo
