// web serve: an HTTP server, in plain text and TLS with HTTP/2, which prints its two ports.
// web h1|h2 URL...: fetches each in turn on one connection. A duration in place of a URL is a pause.
package main

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"os"
	"time"
)

func answer(w http.ResponseWriter, r *http.Request) {
	send := func(size int, pause time.Duration) {
		w.Write(make([]byte, size))
		w.(http.Flusher).Flush()
		time.Sleep(pause)
	}
	switch r.URL.Path {
	case "/never":
		time.Sleep(time.Hour)
	case "/quiet":
		send(5, 1200*time.Millisecond)
	case "/large-then-quiet":
		send(100_000, 1200*time.Millisecond)
	case "/drip":
		for r.Context().Err() == nil {
			send(1, 20*time.Millisecond)
		}
	case "/steady":
		for i := 0; i < 60; i++ {
			send(10_000, 20*time.Millisecond)
		}
	}
	send(2, 0)
}

func serve() {
	plain := httptest.NewServer(http.HandlerFunc(answer))
	secure := httptest.NewUnstartedServer(http.HandlerFunc(answer))
	secure.EnableHTTP2 = true
	secure.TLS = &tls.Config{NextProtos: []string{"h2", "http/1.1"}}
	secure.StartTLS()
	fmt.Println(plain.Listener.Addr().(*net.TCPAddr).Port, secure.Listener.Addr().(*net.TCPAddr).Port)
	io.Copy(io.Discard, os.Stdin)
}

func fetch(client *http.Client, url string) error {
	reused := false
	trace := &httptrace.ClientTrace{GotConn: func(c httptrace.GotConnInfo) { reused = c.Reused }}
	// The transport would try a GET again on a new connection.
	request, err := http.NewRequest("POST", url, nil)
	if err != nil {
		return err
	}
	reply, err := client.Do(request.WithContext(httptrace.WithClientTrace(request.Context(), trace)))
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	size, err := io.Copy(io.Discard, reply.Body)
	if err == nil {
		fmt.Println(reply.Proto, size, map[bool]string{true: "reused", false: "new"}[reused])
	}
	return err
}

func main() {
	if os.Args[1] == "serve" {
		serve()
		return
	}
	client := &http.Client{Transport: &http.Transport{
		TLSClientConfig:   &tls.Config{InsecureSkipVerify: true},
		ForceAttemptHTTP2: os.Args[1] == "h2",
	}}
	for _, word := range os.Args[2:] {
		if pause, err := time.ParseDuration(word); err == nil {
			time.Sleep(pause)
		} else if err := fetch(client, word); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
	}
}
