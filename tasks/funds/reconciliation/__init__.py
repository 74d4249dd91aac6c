"""Setting our values of a statement's lines against everything that its file states."""
