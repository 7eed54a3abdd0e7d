"""A model from data alone: the candidates, their contest, and the verdict on the winner."""
