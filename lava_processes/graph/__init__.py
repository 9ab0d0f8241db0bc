"""What describes the graph. Lava's compiler executes every file here, so they hold definitions and nothing else."""
