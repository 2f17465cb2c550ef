# Each member sends its rank to rank 0, which adds them up. Start three workers, and then:
#
#   muster job submit sum --nodes 3 --wait --json
types:
  sum:
    description: Add up the ranks of a gang
    policy: {nodes: 2}
    stdin: none
    run:
      - python3
      - -c
      - |
        import os, socket, time

        rank, size = int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
        master = (os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"]))
        if rank == 0:
            server = socket.create_server(master)
            total = sum(int(server.accept()[0].makefile().read()) for _ in range(size - 1))
            with open(os.environ["MUSTER_RESULT"], "w") as result:
                print(total, file=result)
        while rank > 0:
            try:
                socket.create_connection(master).sendall(b"%d" % rank)
                break
            except ConnectionRefusedError:
                time.sleep(0.1)
