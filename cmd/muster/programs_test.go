//go:build unix

package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"strconv"
	"time"

	"github.com/muster/muster/internal/expect"
)

// gangSum is a program for a gang. Each member sends its rank plus one to rank 0, and gets the
// sum back. In the first attempt they then wait to be killed.
func gangSum() {
	number := func(name string) int { return expect.Must(strconv.Atoi(os.Getenv(name))) }
	master, sum := net.JoinHostPort(os.Getenv("MASTER_ADDR"), os.Getenv("MASTER_PORT")), 1
	var conns []net.Conn
	if number("RANK") == 0 {
		listener := expect.Must(new(net.ListenConfig).Listen(context.Background(), "tcp", master))
		for range number("WORLD_SIZE") - 1 {
			conn, part := expect.Must(listener.Accept()), 0
			expect.Must(fmt.Fscanln(conn, &part))
			conns, sum = append(conns, conn), sum+part
		}
		for _, conn := range conns {
			fmt.Fprintln(conn, sum)
		}
	}
	for number("RANK") > 0 && len(conns) == 0 {
		conn, err := new(net.Dialer).DialContext(context.Background(), "tcp", master)
		if err != nil {
			time.Sleep(10 * time.Millisecond)
			continue
		}
		fmt.Fprintln(conn, number("RANK")+1)
		expect.Must(fmt.Fscanln(conn, &sum))
		conns = append(conns, conn)
	}
	fmt.Printf("rank %s of %s has %d, on GPUs %s, with %s\n", os.Getenv("MUSTER_RANK"), os.Getenv("MUSTER_WORLD_SIZE"), sum, os.Getenv("CUDA_VISIBLE_DEVICES"), os.Getenv("MUSTER_PEERS"))
	if len(os.Args) > 1 && number("MUSTER_ATTEMPT") == 1 {
		_, err := conns[len(conns)-1].Read(make([]byte, 1))
		log.Fatal("a peer has gone: ", err)
	}
	expect.Must(0, os.WriteFile(os.Getenv("MUSTER_RESULT"), fmt.Append(nil, sum), 0o600))
}

// tinyHTTPD answers with its process's id.
func tinyHTTPD() {
	log.Fatal(http.ListenAndServe(os.Args[1], http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, os.Getpid()) })))
}
