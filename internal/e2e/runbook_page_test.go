//go:build linux

package e2e

import (
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// block is a fenced block of docs/runbooks.md.
type block struct{ language, text string }

// runbookPage has the page's inventory, and the text under each of its headings.
type runbookPage struct {
	inventory string
	sections  map[string]string
}

var fencedBlock = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")

func blocksOf(text string) []block {
	matches := fencedBlock.FindAllStringSubmatch(text, -1)
	return each(matches, func(match []string) block { return block{language: match[1], text: match[2]} })
}

func readRunbookPage(t *testing.T) runbookPage {
	t.Helper()
	text, err := os.ReadFile("../../docs/runbooks.md")
	if err != nil {
		t.Fatal(err)
	}
	parts := strings.Split(string(text), "\n## ")
	opening := blocksOf(parts[0])
	languages := each(opening, func(b block) string { return b.language })
	equal(t, "the blocks above the first runbook", languages, []string{"toml"})
	page := runbookPage{inventory: opening[0].text, sections: map[string]string{}}
	for _, part := range parts[1:] {
		title, section, _ := strings.Cut(part, "\n")
		if page.sections[title] != "" {
			t.Fatalf("two runbooks have the title %q", title)
		}
		page.sections[title] = section
	}
	return page
}

// reader is an operator at a terminal who follows one runbook, and agrees to whatever berth asks.
type reader struct {
	*world
	section string
	blocks  []block
	// followed has the numbers of the blocks that were followed to their end, from 1.
	followed map[int]bool
	// meanwhile, if set, plays the hosts' part while a command runs.
	meanwhile func()
}

func (w *world) reading(section string) *reader {
	return &reader{world: w, section: section, blocks: blocksOf(section), followed: map[int]bool{}}
}

func (r *reader) lines(number int, language string) []string {
	r.t.Helper()
	if number > len(r.blocks) || r.blocks[number-1].language != language {
		r.t.Fatalf("the runbook's block %d is no %s block", number, language)
	}
	return strings.Split(strings.TrimSpace(r.blocks[number-1].text), "\n")
}

// runs types the lines of a block, which must end with these codes, and gives all that they have printed.
// With fewer codes than lines it breaks off, and the block does not count as followed.
func (r *reader) runs(number int, codes ...int) string {
	r.t.Helper()
	lines := r.lines(number, "sh")
	if len(codes) > len(lines) {
		r.t.Fatalf("the runbook's block %d has %d lines, and not %d", number, len(lines), len(codes))
	}
	var printed strings.Builder
	for n, code := range codes {
		printed.WriteString(r.typesUntil(lines[n], code))
	}
	if len(codes) == len(lines) {
		r.followed[number] = true
	}
	return unwrapped(printed.String())
}

// unwrapped undoes the line breaks that berth makes on a terminal.
func unwrapped(text string) string { return strings.Join(strings.Fields(text), " ") }

// typesUntil repeats only a check of health that is to pass: on a busy machine, etcd may hold an election at any time.
func (r *reader) typesUntil(line string, code int) string {
	r.t.Helper()
	p := r.types(line)
	if code == 0 && strings.HasPrefix(line, "berth status") {
		r.eventually("`"+line+"` passes", func() bool {
			if p.code != 0 {
				p = r.types(line)
			}
			return p.code == 0
		})
	}
	return p.exits(code).output()
}

func (r *reader) types(line string) *process {
	r.t.Helper()
	shell := *r.world
	shell.binary = "sh"
	// A dumb terminal gets whole lines of progress, and none that are redrawn.
	shell.env = append(slices.Clone(r.env), "PATH="+scratch+":"+os.Getenv("PATH"), "TERM=dumb")
	p := shell.onTerminal("-c", line)
	defer func() {
		if !p.hasEnded() {
			r.t.Logf("`%s` has printed: %s", line, unwrapped(p.output()))
		}
	}()
	answered := 0
	shell.within(r.patience, "`"+line+"` ends", func() bool {
		if strings.Count(p.output(), "[y/N]") > answered {
			_, err := io.WriteString(p.keyboard, "y\n")
			r.must(err)
			answered++
		}
		if r.meanwhile != nil {
			r.meanwhile()
		}
		return p.hasEnded()
	})
	return p
}

// edits makes a block's changes in the inventory. Each is a line that goes, and the one that takes its place.
func (r *reader) edits(number int) {
	r.t.Helper()
	text := r.read("berth.toml")
	for change := range slices.Chunk(r.lines(number, "diff"), 2) {
		old, goes := strings.CutPrefix(change[0], "-")
		replacement, comes := strings.CutPrefix(change[len(change)-1], "+")
		if !goes || !comes || strings.Count(text, old+"\n") != 1 {
			r.t.Fatalf("the change %q does not fit the inventory:\n%s", change, text)
		}
		text = strings.Replace(text, old+"\n", replacement+"\n", 1)
	}
	r.write("berth.toml", text)
	r.followed[number] = true
}

// sees checks that berth has printed a symptom, and that the runbook quotes it.
func (r *reader) sees(printed string, symptoms ...string) {
	r.t.Helper()
	for _, symptom := range symptoms {
		contains(r.t, unwrapped(printed), symptom)
		contains(r.t, r.section, "`"+symptom+"`")
	}
}

func (r *reader) hasFollowedAll() {
	r.t.Helper()
	for n, b := range r.blocks {
		if !r.followed[n+1] {
			r.t.Fatalf("the test has not followed all of this block:\n%s", b.text)
		}
	}
}
