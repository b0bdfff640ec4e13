package engine

import (
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"
)

// Each does something for all items, at most limit at a time, or all at once if limit is 0.
// With a limit of 1 it goes through them in order.
func Each[T any](items []T, limit int, do func(T)) {
	if limit == 1 {
		for _, item := range items {
			do(item)
		}
		return
	}
	var group errgroup.Group
	if limit > 0 {
		group.SetLimit(limit)
	}
	for _, item := range items {
		group.Go(func() error {
			do(item)
			return nil
		})
	}
	_ = group.Wait()
}

// Map is Each for work that has a result. The results are in the order of the items.
func Map[T, R any](items []T, limit int, do func(T) R) []R {
	results := make([]R, len(items))
	numbers := make([]int, len(items))
	for n := range numbers {
		numbers[n] = n
	}
	Each(numbers, limit, func(n int) { results[n] = do(items[n]) })
	return results
}

// EachHost is Each for work that can fail. Its error names the hosts, in order.
func EachHost(hosts []string, limit int, do func(host string) error) error {
	return errors.Join(Map(hosts, limit, func(host string) error {
		if err := do(host); err != nil {
			return fmt.Errorf("%s: %w", host, err)
		}
		return nil
	})...)
}
