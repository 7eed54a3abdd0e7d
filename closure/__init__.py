"""The CD-ROM closure, in three rooms: `kernels`, then `model`, then `training`."""
