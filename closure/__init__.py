"""The CD-ROM closure: model, integrators and training."""
