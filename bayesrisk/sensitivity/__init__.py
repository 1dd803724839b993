"""Which inputs drive the output and its tail. A fit is known only as an `OutputPosterior`."""
