"""What the nodes share: the lifecycle, workers, messages and tf."""
