// What a block of items must behave like, and the check that it did.

package main

import (
	"fmt"
	"math"
	"path/filepath"
	"sort"
	"time"

	"github.com/anishathalye/porcupine"
)

// The values of one block. An absent item is 0.
type state [keysPerBlock]int64

var model = porcupine.Model{
	Init: func() any { return state{} },
	Step: func(before, input, _ any) (bool, any) {
		values, o := before.(state), input.(*operation)
		for index, found := range o.found {
			if values[o.keys[index]%keysPerBlock] != found {
				return false, before
			}
		}
		for index, argument := range o.arguments {
			value := &values[o.keys[index]%keysPerBlock]
			if o.verb == "add" {
				argument += *value
			}
			*value = argument
		}
		return true, values
	},
	DescribeOperation: func(input, _ any) string { return input.(*operation).String() },
}

// blocks sorts the operations that may have had an effect, or have seen one, by their block.
//
// A write that was not committed is left out, so nothing can explain a trace of it. One whose
// outcome is unknown never returns: it may take effect at any later time, and to do so after the
// final read is to have had no effect.
func blocks(history []*operation) map[int64][]porcupine.Operation {
	byBlock := map[int64][]porcupine.Operation{}
	for _, o := range history {
		returnedNs := o.returnedNs
		if o.outcome == "unknown" && o.verb != "read" {
			returnedNs = math.MaxInt64
		} else if !o.succeeded() {
			continue
		}
		byBlock[o.block()] = append(byBlock[o.block()], porcupine.Operation{Input: o, Call: o.calledNs, Return: returnedNs})
	}
	return byBlock
}

// withoutUnseenWrites drops the unknown writes whose value nobody can have found, even after unknown
// additions. They fit anywhere just before another write, and the checker would try every subset
// of them there. To drop one is to say that it had no effect, so this cannot make a bad history pass.
func withoutUnseenWrites(operations []porcupine.Operation) (kept []porcupine.Operation) {
	var slack int64
	for _, each := range operations {
		if o := each.Input.(*operation); o.verb == "add" && !o.succeeded() {
			slack += magnitude(o.arguments[0])
		}
	}
	isSeen := func(value int64) bool {
		for _, each := range operations {
			for _, found := range each.Input.(*operation).found {
				if magnitude(found-value) <= slack {
					return true
				}
			}
		}
		return false
	}
	for _, each := range operations {
		if o := each.Input.(*operation); o.verb != "write" || o.succeeded() || isSeen(o.arguments[0]) {
			kept = append(kept, each)
		}
	}
	return kept
}

func magnitude(number int64) int64 {
	if number < 0 {
		return -number
	}
	return number
}

// checkBlocks names each block that is not shown to be linearizable, and draws it in the folder.
func checkBlocks(history []*operation, timeout time.Duration, folder string) (problems []string) {
	for block, operations := range blocks(history) {
		operations = withoutUnseenWrites(operations)
		switch porcupine.CheckOperationsTimeout(model, operations, timeout) {
		case porcupine.Ok:
		case porcupine.Illegal:
			problems = append(problems, fmt.Sprintf("block %d is not linearizable: %s", block, draw(block, operations, timeout, folder)))
		default:
			problems = append(problems, fmt.Sprintf("block %d was not decided within %v", block, timeout))
		}
	}
	sort.Strings(problems)
	return problems
}

func draw(block int64, operations []porcupine.Operation, timeout time.Duration, folder string) string {
	rows := map[string]int{}
	for index := range operations {
		origin := operations[index].Input.(*operation).origin
		if _, known := rows[origin]; !known {
			rows[origin] = len(rows)
		}
		operations[index].ClientId = rows[origin]
	}
	_, attempts := porcupine.CheckOperationsVerbose(model, operations, timeout)
	path := filepath.Join(folder, fmt.Sprintf("block-%d.html", block))
	if err := porcupine.VisualizePath(model, attempts, path); err != nil {
		return fmt.Sprintf("it cannot be drawn: %v", err)
	}
	return "see " + path
}
