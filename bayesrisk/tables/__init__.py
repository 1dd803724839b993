"""Reading people's tables of runs, as text or workbooks, and writing CSV."""
