"""Cars from charging records: their columns, their stays, their places and their amounts."""
