"""Forms, background jobs and plots that the widgets share. Internal."""
