"""From shapes or a user's file to a checked mesh of simplices. No Firedrake."""
