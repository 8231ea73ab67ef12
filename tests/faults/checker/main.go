// Command checker judges the folder that a fault run has left, using the Porcupine
// linearizability checker, and prints the run's figures.
package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const timeoutPerBlock = time.Minute

func readHistories(folder string) (all []*operation, err error) {
	entries, err := os.ReadDir(folder)
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) != ".history" {
			continue
		}
		text, err := os.ReadFile(filepath.Join(folder, entry.Name()))
		if err != nil {
			return nil, err
		}
		history, err := parseHistory(entry.Name(), string(text))
		if err != nil {
			return nil, err
		}
		all = append(all, history...)
	}
	return all, err
}

// judge returns all that is wrong with the run.
func judge(out io.Writer, folder string, timeout time.Duration) []string {
	log, err := os.ReadFile(filepath.Join(folder, "run.log"))
	if err != nil {
		return []string{err.Error()}
	}
	history, err := readHistories(folder)
	if err != nil {
		return []string{err.Error()}
	}
	clients, faults := parseLog(string(log))
	problems := checkOutcomes(out, clients, history)
	problems = append(problems, checkFaults(out, clients, faults)...)
	problems = append(problems, checkFinalRead(history)...)
	return append(problems, checkBlocks(history, timeout, folder)...)
}

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: checker FOLDER")
		os.Exit(2)
	}
	if problems := judge(os.Stdout, os.Args[1], timeoutPerBlock); len(problems) > 0 {
		fmt.Fprintln(os.Stderr, "\nFAILED:\n"+strings.Join(problems, "\n"))
		os.Exit(1)
	}
	fmt.Println("\nEvery block is linearizable.")
}
