package operate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/berth-cli/berth/internal/engine"
	"github.com/berth-cli/berth/internal/fault"
	"github.com/berth-cli/berth/internal/node"
	"github.com/berth-cli/berth/internal/plan"
	"github.com/berth-cli/berth/state"
)

const followEvery = 500 * time.Millisecond

// onDisk gives the selected instances that have a directory.
func (s *Session) onDisk(ctx context.Context, cluster string, selection plan.Selection) ([]*node.Instance, error) {
	fleet, err := s.Fleet(ctx)
	if err != nil {
		return nil, err
	}
	picked, err := selection.Pick(fleet, cluster)
	var all []*node.Instance
	for _, i := range picked {
		if i.Phase == state.Installed {
			all = append(all, s.instance(fleet, i))
		}
	}
	if err == nil && all == nil {
		err = fault.Refuse("none of those instances of %s is installed yet", cluster).WithHint("`berth status %s` shows how to finish that", cluster)
	}
	return all, err
}

// LogLine is one line of one log.
type LogLine struct {
	Instance string `json:"instance"`
	Host     string `json:"host"`
	File     string `json:"file"`
	Line     string `json:"line"`
}

// Logs gives the last lines of each log, an instance at a time. With follow it goes on until ctx ends.
func (s *Session) Logs(ctx context.Context, cluster string, selection plan.Selection, lines int, follow bool, emit func(LogLine)) error {
	all, err := s.onDisk(ctx, cluster, selection)
	if err != nil {
		return err
	}
	tails, errs := make([]node.Tail, len(all)), make([]error, len(all))
	found := make([][]node.LogText, len(all))
	engine.Each(numbers(len(all)), s.Parallel, func(n int) { found[n], errs[n] = all[n].Logs(ctx, &tails[n], lines, !follow) })
	var mu sync.Mutex
	tell := func(i *node.Instance, texts []node.LogText) {
		mu.Lock()
		defer mu.Unlock()
		for _, text := range texts {
			for line := range strings.Lines(text.Text) {
				emit(LogLine{i.ID, i.Host, text.File, strings.TrimRight(line, "\r\n")})
			}
		}
	}
	for n, i := range all {
		if tell(i, found[n]); errs[n] != nil {
			errs[n] = fault.Fail("%s on %s: %w", i.ID, i.Host, errs[n])
		}
	}
	if !follow || !slices.Contains(errs, nil) {
		return errors.Join(errs...)
	}
	engine.Each(numbers(len(all)), 0, func(n int) {
		for warned := false; pause(ctx, followEvery); {
			texts, err := all[n].Logs(ctx, &tails[n], lines, false)
			if tell(all[n], texts); err != nil && !warned && ctx.Err() == nil {
				s.Warn(fmt.Sprintf("%s on %s: %v", all[n].ID, all[n].Host, err))
			}
			warned = err != nil
		}
	})
	return ctx.Err()
}

func numbers(n int) []int {
	all := make([]int, n)
	for i := range all {
		all[i] = i
	}
	return all
}

// pause reports whether the time passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// Job is an operator's command.
type Job struct {
	Command string
	Timeout time.Duration
	DryRun  bool
}

// Results is what a Job did on each instance.
type Results struct {
	Results []Result `json:"results"`
}

// Result is one instance's. Code is -1 where the command may not have run.
type Result struct {
	Instance string `json:"instance"`
	Host     string `json:"host"`
	Code     int    `json:"code"`
	Output   string `json:"output"`
	Error    string `json:"error,omitempty"`
}

// Err names the instances on which the job failed.
func (r *Results) Err() error {
	var errs []error
	for _, result := range r.Results {
		if result.Code != 0 {
			errs = append(errs, fmt.Errorf("%s on %s: %s", result.Instance, result.Host, result.Error))
		}
	}
	return errors.Join(errs...)
}

// Exec runs a job on the selected instances, side by side.
func (s *Session) Exec(ctx context.Context, cluster string, selection plan.Selection, job Job) (*Results, error) {
	all, err := s.onDisk(ctx, cluster, selection)
	if err != nil {
		return nil, err
	}
	results := &Results{make([]Result, len(all))}
	engine.Each(numbers(len(all)), s.Parallel, func(n int) {
		result := Result{Instance: all[n].ID, Host: all[n].Host, Output: "would run " + job.Command + "\n"}
		var err error
		if !job.DryRun {
			result.Output, err = all[n].Exec(ctx, job.Command, job.Timeout)
		}
		if failure := (*node.Failure)(nil); errors.As(err, &failure) {
			result.Code, result.Error = failure.Code, fmt.Sprintf("the command ended with code %d", failure.Code)
		} else if err != nil {
			result.Code, result.Error = -1, err.Error()
		}
		results.Results[n] = result
	})
	return results, ctx.Err()
}
