"""Running a recording, scoring the result and reporting it."""
