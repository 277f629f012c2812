"""Studies behind figures in the docs, which take too long for the tests."""
