"""The widget that sets results side by side. Internal."""
