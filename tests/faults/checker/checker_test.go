package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const soundLog = "0 client rust\n0 planned kill server\n5 began kill server\n6 healed kill server\n"

// Every workload once, on keys that the cases leave alone.
const soundHistory = `> 1 write 110 5
< 2 committed
> 3 add 110 1
< 4 committed 5
> 5 add 100,101 -3,3
< 6 committed 0,0
> 7 read 100,101
< 8 local -3,3
> 9 read 110
< 10 read 6
`

// problemsOf judges a sound run to which files are added, and whose final read finds `last` in the items 0 and 1.
func problemsOf(t *testing.T, last string, timeout time.Duration, files map[string]string) string {
	folder := t.TempDir()
	final := "> 900 read 100,101\n< 901 read -3,3\n> 902 read 110\n< 903 read 6\n> 904 read 0,1\n< 905 read " + last + "\n"
	for _, set := range []map[string]string{{"run.log": soundLog, "rust-0.history": soundHistory, "final-0.history": final}, files} {
		for name, text := range set {
			if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
	}
	return strings.Join(judge(io.Discard, folder, timeout), "\n")
}

func expect(t *testing.T, problems, wanted string) {
	t.Helper()
	if !strings.Contains(problems, wanted) || wanted == "" && problems != "" {
		t.Errorf("wanted %q, got %q", wanted, problems)
	}
}

func TestHistoriesAreJudgedByWhatOneCopyCouldHaveDone(t *testing.T) {
	const illegal = "block 0 is not linearizable"
	const write, add = "> 10 write 0 7|< 20 committed|", "> 10 add 0 7|< 20 committed 0|"
	const transfer, doubt = "> 10 add 0,1 -7,7|< 20 committed 0,0|", "> 10 add 0 7|< 20 unknown outcome_unknown|"
	for _, c := range []struct{ name, first, second, last, wanted string }{
		{"a read beside a write may miss it", write, "> 19 read 0|< 30 local 0|", "7,0", ""},
		{"a stale read", write, "> 21 read 0|< 30 local 0|", "7,0", illegal},
		{"a lost write", write, "", "0,0", illegal},
		{"a lost update", add, "> 10 add 0 2|< 20 committed 0|", "9,0", illegal},
		{"a repeated addition", add, "", "14,0", illegal},
		{"a repeated write", write, "> 30 write 0 8|< 40 committed|", "7,0", illegal},
		{"a whole transfer", transfer, "> 12 read 0,1|< 14 read -7,7|", "-7,7", ""},
		{"a read of half a transfer", transfer, "> 12 read 0,1|< 14 read -7,0|", "-7,7", illegal},
		{"a failed write without effect", "> 10 add 0 7|< 20 failed storage|", "", "0,0", ""},
		{"a failed write with an effect", "> 10 add 0 7|< 20 failed storage|", "", "7,0", illegal},
		{"an unknown write without effect", doubt, "", "0,0", ""},
		{"an unknown write with a late effect", doubt, "> 30 read 0|< 40 read 0|", "7,0", ""},
		{"an unknown write with two effects", doubt, "", "14,0", illegal},
		{"an unknown write that is seen and then lost", doubt, "> 30 read 0|< 40 read 7|", "0,0", illegal},
		{"an unknown write that is seen before its call", doubt, "> 1 read 0|< 2 read 7|", "7,0", illegal},
		{"an unknown write that is seen only under an unknown addition", "> 5 write 0 90|", doubt, "97,0", ""},
		{"a write in flight at a kill", "> 10 write 0 7|", "", "7,0", ""},
		{"an outcome cut short by a kill", "> 10 write 0 7|< 20 fai", "", "7,0", ""},
		{"a call cut short by a kill", "> 10 write 0 7", "", "7,0", illegal},
		{"an error that no fault explains", "> 10 write 0 7|< 20 failed protocol|", "", "0,0", "no fault should cause"},
		{"an item that is not read at the end", "> 10 write 2 7|< 20 failed timeout|", "", "0,0", "no final read"},
		{"an operation across blocks", "> 10 read 0,10|", "", "0,0", "not of one block"},
		{"a read that finds too little", "> 10 read 0,1|< 20 read 0|", "", "0,0", "not an outcome"},
	} {
		t.Run(c.name, func(t *testing.T) {
			lines := strings.NewReplacer("|", "\n").Replace
			files := map[string]string{"rust-1.history": lines(c.first), "rust-2.history": lines(c.second)}
			expect(t, problemsOf(t, c.last, time.Minute, files), c.wanted)
		})
	}
}

func TestATimeoutIsAFailure(t *testing.T) {
	// To refute the final read, the checker would have to try every subset of these.
	var doubts string
	for index := 0; index < 50; index++ {
		doubts += fmt.Sprintf("> %d add 0 2\n< %d unknown no_answer\n", index, index)
	}
	expect(t, problemsOf(t, "1,0", 50*time.Millisecond, map[string]string{"rust-1.history": doubts}), "block 0 was not decided")
}

func TestManyUnknownWritesThatNobodySawAreDecided(t *testing.T) {
	var doubts string
	for index := 1; index < 50; index++ {
		doubts += fmt.Sprintf("> %d write 0 %d\n< %d unknown no_answer\n", index, index, index)
	}
	files := map[string]string{"rust-1.history": doubts + "> 60 read 0\n< 61 read 0\n"}
	expect(t, problemsOf(t, "3,0", time.Minute, files), "")
}

func TestARunFailsIfAKindOfClientCompletedNothing(t *testing.T) {
	files := map[string]string{"run.log": soundLog + "0 client java\n", "java-1.history": "> 1 read 0\n< 2 failed timeout\n"}
	expect(t, problemsOf(t, "0,0", time.Minute, files), "no java client completed a read of one item")
}

func TestARunFailsIfAKindOfFaultNeverHappened(t *testing.T) {
	files := map[string]string{"run.log": soundLog + "0 planned pause rust\n7 began pause rust\n"}
	expect(t, problemsOf(t, "0,0", time.Minute, files), "the fault pause never hit the rust process")
}

func TestARunFailsIfItPlannedNothing(t *testing.T) {
	expect(t, problemsOf(t, "0,0", time.Minute, map[string]string{"run.log": ""}), "planned no clients")
}
