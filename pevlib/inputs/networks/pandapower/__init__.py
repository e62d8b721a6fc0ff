"""pandapower networks: read as plain tables, turned into a Network, and handed back with a solved slot."""
