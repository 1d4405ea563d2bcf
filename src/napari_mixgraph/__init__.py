"""Denoise and resample an image in one step."""
