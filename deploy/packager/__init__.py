"""The parts of `deploy/package`. They need Python 3.10 and nothing from outside its standard library."""
