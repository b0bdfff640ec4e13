package report

import (
	"cmp"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/berth-cli/berth/internal/pack"
	"github.com/berth-cli/berth/internal/plan"
)

const (
	mostBars = 16
	// On a terminal, a run on more hosts than mostHosts has a line for each kind of step, and only fewBars.
	mostHosts, fewBars = 24, 4
	// In a log, a long step says every so often that it is still going.
	remindEvery = 5 * time.Second
	shortWait   = time.Second
)

// Progress shows a run: a line for each step that ends, and on a terminal a live line for each that runs.
type Progress struct {
	mu      sync.Mutex
	to      *Printer
	live    *mpb.Progress
	bars    int
	running map[*plan.Step]*running
	// remindAt is when a step that waits should next say what for.
	remindAt map[*plan.Step]time.Time
	// tallies is nil where each step has a line. drawn has those that have a live line, in the order of those.
	tallies map[string]*tally
	drawn   []*tally
	// isAsking is set while the operator has a question to answer.
	isAsking bool
}

type running struct {
	began, told time.Time
	bar         *mpb.Bar
}

// NewProgress draws nothing until the first step begins, so that questions can be asked before.
func NewProgress(to *Printer) *Progress {
	return &Progress{to: to, running: map[*plan.Step]*running{}, remindAt: map[*plan.Step]time.Time{}}
}

func activity(step *plan.Step) string {
	what := cmp.Or(step.Instance, step.Cluster)
	if step.Action == plan.DoUpload {
		what = "the extra files"
		if step.Blob.Source != "" {
			what = pack.Name(step.Blob.Source)
		}
	}
	verb := verbOf(step)
	if step.Action == plan.DoRun {
		verb += " " + step.Why + " on"
	}
	return strings.TrimSpace(fmt.Sprintf("%s: %s %s", cmp.Or(step.Host, "state"), verb, what))
}

func verbOf(step *plan.Step) string {
	switch {
	case step.Relayed:
		return "relay"
	case step.Action == plan.DoUpdate && step.Then != "":
		return string(step.Action) + " and " + string(step.Then)
	}
	return string(step.Action)
}

func isShown(step *plan.Step) bool { return !step.Bookkeeping() && step.Host != "" }

// printsOutput reports a step whose output would run into a live line.
func printsOutput(step *plan.Step) bool {
	return step.Action == plan.DoRun || step.Action == plan.DoCommand
}

// Expect is told of the plan before it runs.
func (p *Progress) Expect(made *plan.Plan) {
	p.mu.Lock()
	defer p.mu.Unlock()
	// A log has room for a line a step, and so has a run whose steps print lines of their own.
	printsLines := made.Count(plan.DoRun, plan.DoCommand) > 0
	if p.tallies == nil && p.to.terminal && len(made.Roots) > mostHosts && !printsLines {
		p.tallies = talliesOf(made)
	}
}

func amount(step *plan.Step, done, total int64) string {
	if step.Action == plan.DoBackup {
		return humanize.Bytes(uint64(done)) // its size is not known until its end
	}
	if step.Action == plan.DoUpload {
		return humanize.Bytes(uint64(done)) + " of " + humanize.Bytes(uint64(total))
	}
	return fmt.Sprintf("%d of %d", done, total)
}

// Began implements engine.Watcher.
func (p *Progress) Began(step *plan.Step) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !isShown(step) {
		return
	}
	now := time.Now()
	p.running[step] = &running{began: now, told: now}
	if !p.to.terminal || printsOutput(step) {
		return
	}
	if p.tallies != nil {
		tallyFor(p.tallies, step).begin(step.Host)
	}
	if p.isAsking {
		return
	}
	if p.live == nil {
		p.live = mpb.New(mpb.WithOutput(p.to.out), mpb.WithRefreshRate(100*time.Millisecond))
	}
	room := mostBars
	if p.tallies != nil {
		p.drawTally(tallyFor(p.tallies, step))
		room = fewBars
	}
	if p.bars < room {
		p.draw(step, now)
	}
}

func (p *Progress) drawTally(t *tally) {
	if t.bar != nil {
		return
	}
	line := decor.Any(func(decor.Statistics) string { return *t.line.Load() })
	// A negative priority puts it above the lines of single steps.
	t.bar, _ = p.live.Add(0, mpb.NopStyle().Build(), mpb.PrependDecorators(line), mpb.BarPriority(len(p.drawn)-100))
	p.drawn = append(p.drawn, t)
}

func (p *Progress) draw(step *plan.Step, now time.Time) {
	p.bars++
	filler := mpb.NopStyle().Build()
	after := decor.Any(func(decor.Statistics) string { return time.Since(now).Truncate(time.Second).String() })
	if step.SendsFromHere() || step.Action == plan.DoMigrate || step.Action == plan.DoBackup {
		filler = mpb.BarStyle().Build()
		after = decor.Any(func(s decor.Statistics) string { return " " + amount(step, s.Current, s.Total) })
	}
	p.running[step].bar, _ = p.live.Add(0, filler, mpb.BarWidth(24),
		mpb.PrependDecorators(decor.Name(activity(step))), mpb.AppendDecorators(after))
}

// Advanced implements engine.Watcher.
func (p *Progress) Advanced(step *plan.Step, done, total int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.running[step]
	if r.bar != nil {
		if step.Action == plan.DoBackup {
			total = beyond(done, total)
		}
		r.bar.SetTotal(total, false)
		r.bar.SetCurrent(done)
	} else if !p.to.terminal && time.Since(r.told) > remindEvery {
		r.told = time.Now()
		p.print(plain, activity(step)+": "+amount(step, done, total))
	}
}

// beyond gives a bar an end that is yet to come, where the total is a guess or zero.
func beyond(done, guess int64) int64 {
	const some = 64 << 20
	if guess == 0 {
		return done + some
	}
	return max(guess, done+done/20+1)
}

// Waiting implements engine.Watcher. It says nothing of a short wait.
func (p *Progress) Waiting(step *plan.Step, what string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if _, known := p.remindAt[step]; !known {
		p.remindAt[step] = p.beganAt(step).Add(shortWait)
	}
	if time.Now().After(p.remindAt[step]) {
		p.remindAt[step] = time.Now().Add(2 * remindEvery)
		p.print(plain, "waiting for "+what)
	}
}

// beganAt is now, for a step that has no line of its own.
func (p *Progress) beganAt(step *plan.Step) time.Time {
	if r := p.running[step]; r != nil {
		return r.began
	}
	return time.Now()
}

// Printed implements engine.Watcher. It serves a command on a host, since an action has an [Output].
func (p *Progress) Printed(step *plan.Step, line string) { p.Note(step.Host + " | " + line) }

// Ended implements engine.Watcher.
func (p *Progress) Ended(step *plan.Step, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.running[step]
	if r == nil {
		return
	}
	delete(p.running, step)
	p.erase(r)
	if p.tallies != nil {
		tallyFor(p.tallies, step).end(step.Host, err)
	}
	took := time.Since(r.began).Seconds()
	if err != nil {
		p.print(red, fmt.Sprintf("%s: failed (%.1fs)", activity(step), took))
	} else if p.tallies == nil {
		p.print(plain, fmt.Sprintf("%s: done (%.1fs)", activity(step), took))
	}
}

func (p *Progress) erase(r *running) {
	if r.bar != nil {
		r.bar.Abort(true)
		r.bar = nil
		p.bars--
	}
}

// Note implements engine.Watcher.
func (p *Progress) Note(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.print(plain, text)
}

func (p *Progress) print(c colour, text string) {
	out := p.to.out
	if p.live != nil {
		out = p.live
	}
	printer := &Printer{out: out, colour: p.to.colour}
	printer.line(c, strings.TrimSpace(text))
}

// MakeWay clears the live lines for a question, which each drawing would erase. They return with the steps that
// begin after answered is called.
func (p *Progress) MakeWay() (answered func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.isAsking = true
	for _, r := range p.running {
		p.erase(r)
	}
	p.clear()
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.isAsking = false
	}
}

// Close clears the live lines, and leaves the counts.
func (p *Progress) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clear()
}

func (p *Progress) clear() {
	for _, t := range p.drawn {
		t.bar.Abort(true)
	}
	if p.live != nil {
		// Lines are written only with a drawing, and the end of a bar is what forces one.
		if last, err := p.live.Add(0, mpb.NopStyle().Build()); err == nil {
			last.Abort(true)
		}
		p.live.Wait()
		p.live = nil
	}
	for _, t := range p.drawn {
		p.print(plain, t.String())
		t.bar = nil
	}
	p.drawn = nil
}
