"""The widget that shows a pixel's graph. Internal."""
