"""What every method needs: the model as lanes, and tilted laws and traffic."""
