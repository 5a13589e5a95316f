"""The estimators. Each folder holds one, with its plan, its pilot runs and its guards."""
