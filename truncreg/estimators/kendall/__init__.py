"""Tests of quasi-independence (Martin and Betensky, 2005)."""
