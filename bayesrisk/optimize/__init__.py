"""Design under uncertainty: a surface of risk over design variables, and its best point."""
