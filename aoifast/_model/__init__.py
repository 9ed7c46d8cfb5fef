"""Networks and policies: what a user describes, checked once, with no computation."""
