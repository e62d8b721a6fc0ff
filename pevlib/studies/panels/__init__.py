"""The panels behind `pevlib.explore`."""
