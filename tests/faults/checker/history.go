// Reading the workers' histories, in the format that ../src/history.rs describes.

package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

const (
	// No operation leaves a block of keys, so each block is linearizable or not by itself.
	keysPerBlock = 10
	// The client that reads everything once the faults are over.
	finalReader = "final"
	// The code of an operation whose process was killed before it recorded an outcome.
	killed = "killed"
)

type operation struct {
	client     string
	origin     string // the file, for messages
	line       int
	calledNs   int64
	returnedNs int64
	verb       string // read, write or add
	keys       []int64
	arguments  []int64
	outcome    string // local, read, committed, failed or unknown
	found      []int64
	code       string
}

func (o *operation) succeeded() bool {
	return o.outcome != "failed" && o.outcome != "unknown"
}

func (o *operation) block() int64 {
	return o.keys[0] / keysPerBlock
}

func (o *operation) String() string {
	return fmt.Sprintf("%s:%d %s %v %v: %s %v %s", o.origin, o.line, o.verb, o.keys, o.arguments, o.outcome, o.found, o.code)
}

// parseHistory reads the text of the file KIND-NUMBER.history.
func parseHistory(name, text string) ([]*operation, error) {
	client, _, _ := strings.Cut(name, "-")
	lines := strings.Split(text, "\n")
	// A kill can cut the last line short. An operation begins only once its line is whole.
	lines = lines[:len(lines)-1]
	var history []*operation
	for index := 0; index < len(lines); index += 2 {
		o := &operation{client: client, origin: name, line: index + 1, returnedNs: math.MaxInt64, outcome: "unknown", code: killed}
		err := o.parseCall(strings.Fields(lines[index]))
		if err == nil && index+1 < len(lines) {
			err = o.parseReturn(strings.Fields(lines[index+1]))
		}
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", name, o.line, err)
		}
		history = append(history, o)
	}
	return history, nil
}

func (o *operation) parseCall(words []string) (err error) {
	if o.calledNs, o.verb, err = parseHead(">", words); err != nil {
		return err
	}
	if o.keys, err = parseList(words, 3); err != nil {
		return err
	}
	if o.arguments, err = parseList(words, 4); err != nil {
		return err
	}
	wanted, known := map[string]int{"read": 0, "write": len(o.keys), "add": len(o.keys)}[o.verb]
	if !known || len(o.keys) == 0 || len(o.arguments) != wanted {
		return fmt.Errorf("not an operation: %v", words)
	}
	for _, key := range o.keys {
		if key < 0 || key/keysPerBlock != o.block() {
			return fmt.Errorf("the keys %v are not of one block", o.keys)
		}
	}
	return nil
}

func (o *operation) parseReturn(words []string) (err error) {
	if o.returnedNs, o.outcome, err = parseHead("<", words); err != nil {
		return err
	}
	if o.returnedNs < o.calledNs {
		return fmt.Errorf("it returns before it is called")
	}
	if !o.succeeded() {
		o.code = strings.Join(words[3:], " ")
		return nil
	}
	o.code = ""
	if o.found, err = parseList(words, 3); err != nil {
		return err
	}
	fits := o.outcome == "committed"
	if o.verb == "read" {
		fits = o.outcome == "local" || o.outcome == "read"
	}
	if !fits || o.verb != "write" && len(o.found) != len(o.keys) {
		return fmt.Errorf("not an outcome of %s: %v", o.verb, words)
	}
	return nil
}

func parseHead(mark string, words []string) (timeNs int64, word string, err error) {
	if len(words) < 3 || words[0] != mark {
		return 0, "", fmt.Errorf("expected %s, a time and a word, not %v", mark, words)
	}
	timeNs, err = strconv.ParseInt(words[1], 10, 64)
	return timeNs, words[2], err
}

// parseList reads the numbers in one of the words, or none if there are too few words.
func parseList(words []string, index int) ([]int64, error) {
	if index >= len(words) {
		return nil, nil
	}
	var numbers []int64
	for _, text := range strings.Split(words[index], ",") {
		number, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			return nil, err
		}
		numbers = append(numbers, number)
	}
	return numbers, nil
}
