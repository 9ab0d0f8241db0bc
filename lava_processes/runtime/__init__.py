"""What runs a graph.

In the caller's process, which never imports Lava: `engine`, `runner`, `environment` and `extension`.
In the child process: `worker`, which hands each of its `jobs` to the `simulator` or to a `board`.
"""
