"""The study file, table reading, and a study from start to end."""
