"""From bytes to columns: encodings, headers, numbers, units, dates and sheets."""
