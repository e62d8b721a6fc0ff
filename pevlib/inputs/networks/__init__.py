"""MATPOWER and pandapower networks."""
