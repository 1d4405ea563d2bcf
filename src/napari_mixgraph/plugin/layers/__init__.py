"""Layers in and out, with no Qt. Internal."""
