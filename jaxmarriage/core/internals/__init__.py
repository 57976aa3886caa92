"""Every use of JAX's internals. Each has a test that names what it assumes.

A use stays only if it prevents a wrong result or a failure, or makes a real job 1.5 times as fast:

- `derivatives.py` and `closures.py`: Hessians would silently lose terms, and tables of utility
  would repeat for every node of love.
- `linear_maps.py`: the Jacobians of `StateEconomy` and `SearchMatching` would take 1.6 and 1.7
  times as long.
- `mesh_types.py`: lineax and reverse mode would fail inside `shard_map`.
- `traces.py`: there would be no compiler options and no chunks sized to memory, and batches would
  run both branches.
- `distributed.py`: the launcher's processes would listen on the network.
"""
