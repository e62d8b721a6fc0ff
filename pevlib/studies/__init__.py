"""What joins reading, solving and showing: sweeps, hosting capacity, the cache, panels, the chain."""
