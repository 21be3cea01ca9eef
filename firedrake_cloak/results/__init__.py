"""The result, its folder, figures, exports and report."""
