"""Result -> figures, tables, pages and panels. Nothing here solves: a panel is handed the functions it calls."""
