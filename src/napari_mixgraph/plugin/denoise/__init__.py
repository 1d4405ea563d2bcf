"""The main widget: denoise and resample. Internal."""
