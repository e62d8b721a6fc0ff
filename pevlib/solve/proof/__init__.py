"""What is proven of a schedule: the AC check, the lower bound and the energy ceiling."""
