"""The kinds of things that a portfolio can hold, each in a file of its own."""
