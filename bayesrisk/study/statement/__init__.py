"""What a study file states: its keys, their checks, and the objects that they describe."""
