"""What `simulate` reads and writes: fleets, measured speeds, saved fits and results."""
