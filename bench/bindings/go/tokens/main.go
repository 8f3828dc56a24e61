// Go's side of the token benchmark: `tokens WORK` prints the nanoseconds for one turn.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"testing"
	"time"
)

func makeAndCancel(parent context.Context) func(*testing.B) {
	return func(b *testing.B) {
		for range b.N {
			_, cancel := context.WithCancel(parent)
			cancel()
		}
	}
}

// A variable, so that the compiler can't tell which kind of context it is.
var parent context.Context

func main() {
	testing.Init()
	if err := flag.Set("test.benchtime", "100ms"); err != nil {
		log.Fatal(err)
	}
	flag.Parse()
	var cancel context.CancelFunc
	parent, cancel = context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	work := map[string]func(*testing.B){
		"check": func(b *testing.B) {
			for range b.N {
				if parent.Err() != nil {
					panic("the context ended")
				}
			}
		},
		"cancel": makeAndCancel(context.Background()),
		"child":  makeAndCancel(parent),
	}[flag.Arg(0)]
	if work == nil {
		log.Fatal("name the work: check, cancel or child")
	}
	result := testing.Benchmark(work)
	fmt.Println(float64(result.T) / float64(result.N))
}
