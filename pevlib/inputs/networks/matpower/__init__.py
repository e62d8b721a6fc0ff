"""MATPOWER case files, read as data: text -> syntax tree -> tables -> Network. Nothing is run as code."""
