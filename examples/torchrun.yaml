# An all-reduce over every process of a gang. torchrun needs no flags: Muster tells it the
# nodes, and starts a process for each GPU. Start two workers that have PyTorch, and then:
#
#   muster job submit allreduce --wait --json
#
# For your own training, write `run: [torchrun, train.py]`, and submit with --gpus N.
types:
  allreduce:
    description: Add up the ranks of a gang with PyTorch
    policy: {nodes: 2}
    stdin: none
    run:
      - torchrun
      - --no-python
      - python3
      - -c
      - |
        import json, os
        import torch
        import torch.distributed as dist

        # gloo runs on CPUs. Use nccl on GPUs.
        dist.init_process_group("gloo")
        total = torch.tensor(dist.get_rank() + 1)
        dist.all_reduce(total)
        if dist.get_rank() == 0:
            with open(os.environ["MUSTER_RESULT"], "w") as result:
                json.dump({"processes": dist.get_world_size(), "sum": total.item()}, result)
        dist.destroy_process_group()
