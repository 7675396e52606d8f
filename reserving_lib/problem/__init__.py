"""The statement of a problem: what is to be valued, apart from any way of solving it."""
