"""Compilation and threads, for every layer of the package. Private."""
