"""`python -m bayesrisk`."""

from bayesrisk.cli import app

if __name__ == "__main__":
    app(prog_name="bayesrisk")
