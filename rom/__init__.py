"""POD and Galerkin projection."""
