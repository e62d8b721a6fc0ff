"""The loop over slots, and the policies in it: MPC, the baselines and a user's own rule."""
