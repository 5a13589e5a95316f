"""From a model to a sampling plan: the tilted laws that the core draws from."""
