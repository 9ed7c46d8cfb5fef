"""The paper's figures, recomputed, and a check of its claims."""
