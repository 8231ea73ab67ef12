// The checks that keep a pass from being empty, and the run's figures.

package main

import (
	"fmt"
	"io"
	"sort"
	"strings"
	"text/tabwriter"
)

// The errors that a fault may cause. Any other tells the caller that a retry is useless.
var expectedCodes = map[string]bool{
	"conflict": true, "lease_lost": true, "timeout": true, "disconnected": true, "overloaded": true, "storage": true,
	"outcome_unknown": true, killed: true,
	// Over HTTP: no answer, a lost compare-and-set, and a view from before a restart.
	"no_answer": true, "precondition_failed": true, "unknown_view": true,
}

// Every kind of client must have succeeded at each of these.
var workloads = []string{"read of one item", "read of several items", "write", "increment", "transfer"}

// A tally counts by row, then by column.
type tally map[string]map[string]int

func (t tally) add(row, column string, count int) {
	if t[row] == nil {
		t[row] = map[string]int{}
	}
	t[row][column] += count
}

func (t tally) print(out io.Writer, title string, columns []string) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(table, "\n%s\t%s\tall\t\n", title, strings.Join(columns, "\t"))
	for _, row := range sortedKeys(t) {
		cells, sum := row, 0
		for _, column := range columns {
			cells += fmt.Sprintf("\t%d", t[row][column])
			sum += t[row][column]
		}
		fmt.Fprintf(table, "%s\t%d\t\n", cells, sum)
	}
	table.Flush()
}

func sortedKeys[V any](entries map[string]V) []string {
	var keys []string
	for key := range entries {
		keys = append(keys, key)
	}
	sort.Strings(keys)
	return keys
}

func (o *operation) workload() string {
	several := len(o.keys) > 1
	switch {
	case o.verb == "read" && several:
		return "read of several items"
	case o.verb == "read":
		return "read of one item"
	case o.verb == "add" && several:
		return "transfer"
	case o.verb == "add":
		return "increment"
	}
	return "write"
}

// parseLog reads run.log. A fault that was planned and never healed has a count of 0.
func parseLog(text string) (clients []string, faults tally) {
	faults = tally{}
	for _, line := range strings.Split(text, "\n") {
		switch words := strings.Fields(line); {
		case len(words) == 3 && words[1] == "client":
			clients = append(clients, words[2])
		case len(words) == 4 && words[1] == "planned":
			faults.add(words[2], words[3], 0)
		case len(words) == 4 && words[1] == "healed":
			faults.add(words[2], words[3], 1)
		}
	}
	return clients, faults
}

func checkFaults(out io.Writer, clients []string, faults tally) (problems []string) {
	if len(clients) == 0 || len(faults) == 0 {
		return []string{"the run planned no clients or no faults"}
	}
	totals := map[string]int{}
	for _, fault := range sortedKeys(faults) {
		for _, target := range sortedKeys(faults[fault]) {
			totals[target] += faults[fault][target]
			if faults[fault][target] == 0 {
				problems = append(problems, fmt.Sprintf("the fault %s never hit the %s process", fault, target))
			}
		}
	}
	faults["(total)"] = totals
	faults.print(out, "faults", sortedKeys(totals))
	return problems
}

func checkOutcomes(out io.Writer, clients []string, history []*operation) (problems []string) {
	successes, failures, unexpected := tally{}, tally{}, map[string]string{}
	for _, o := range history {
		if o.succeeded() {
			successes.add("(total)", o.client, 1)
			successes.add(o.workload(), o.client, 1)
			if o.outcome == "local" {
				successes.add(o.workload()+", of which local", o.client, 1)
			}
			continue
		}
		ending := "write " + o.outcome
		if o.verb == "read" {
			ending = "read failed"
		}
		failures.add(ending+": "+o.code, o.client, 1)
		failures.add(ending+" (total)", o.client, 1)
		if !expectedCodes[o.code] {
			unexpected[o.code] = o.String()
		}
	}
	successes.print(out, "succeeded", clients)
	failures.print(out, "did not succeed", clients)
	for _, code := range sortedKeys(unexpected) {
		problems = append(problems, "no fault should cause this error: "+unexpected[code])
	}
	for _, client := range clients {
		for _, workload := range workloads {
			if successes[workload][client] == 0 {
				problems = append(problems, fmt.Sprintf("no %s client completed a %s", client, workload))
			}
		}
	}
	return problems
}

// checkFinalRead demands that every item was read after the last attempt to write it, failed ones too.
func checkFinalRead(history []*operation) []string {
	readNs := map[int64]int64{}
	for _, o := range history {
		if o.client == finalReader && o.succeeded() {
			for _, key := range o.keys {
				readNs[key] = o.calledNs
			}
		}
	}
	for _, o := range history {
		for _, key := range o.keys {
			if o.verb != "read" && readNs[key] <= o.calledNs {
				return []string{"no final read follows " + o.String()}
			}
		}
	}
	return nil
}
