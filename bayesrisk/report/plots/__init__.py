"""The plots of `br.plot`, which the report draws too."""
