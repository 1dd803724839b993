"""One module for each part of docs/figures.md.

Each has `tables(first_seed)`, which gives the rows of its tables by their names on the page.
"""
