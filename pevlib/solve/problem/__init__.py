"""What is optimized: the grid's equations in a slot, and one file for each device."""
