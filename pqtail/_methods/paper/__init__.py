"""The paper's Algorithm 1 ("ce"), and its benchmark with fixed rates ("ldp")."""
