"""Linear algebra, the taped functional and its optimisers, and full-space Newton."""
