"""Frozen values that know no solver. They import no other part of pevlib."""
