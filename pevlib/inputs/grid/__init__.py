"""What the MATPOWER and pandapower readers share: the file's text, costs, and the parts that have supply."""
