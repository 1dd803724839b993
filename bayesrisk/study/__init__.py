"""The study file, and what each command does with it."""
