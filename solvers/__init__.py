"""Full-order models: Navier-Stokes and Kuramoto-Sivashinsky."""
