"""How it is optimized. Each planner takes a night and returns a plan with its multipliers."""
