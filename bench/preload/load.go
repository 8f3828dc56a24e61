// load requests N: makes N HTTP requests to a server of its own, and prints the nanoseconds for each.
// load idle N ADDRESS NAP: opens N connections, prints its pid, and keeps them for 4.5 s of such naps.
package main

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"sync"
	"time"
)

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func requests(count int) {
	const workers = 8
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		io.WriteString(w, "hello")
	}))
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: workers}}
	var all sync.WaitGroup
	start := time.Now()
	for worker := 0; worker < workers; worker++ {
		all.Add(1)
		go func() {
			defer all.Done()
			for i := 0; i < count/workers; i++ {
				reply, err := client.Get(server.URL)
				must(err)
				io.Copy(io.Discard, reply.Body)
				reply.Body.Close()
			}
		}()
	}
	all.Wait()
	fmt.Println(float64(time.Since(start)) / float64(count))
}

func main() {
	count, err := strconv.Atoi(os.Args[2])
	must(err)
	if os.Args[1] == "requests" {
		requests(count)
		return
	}
	for i := 0; i < count; i++ {
		connection, err := net.Dial("tcp", os.Args[3])
		must(err)
		defer connection.Close()
	}
	fmt.Println(os.Getpid())
	nap, err := time.ParseDuration(os.Args[4])
	must(err)
	for start := time.Now(); time.Since(start) < 4500*time.Millisecond; {
		time.Sleep(nap)
	}
}
