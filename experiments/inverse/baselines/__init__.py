"""What people use instead, each written from its published description.

Each module has `estimate(times, front, initial_front, initial_temperature)`, which returns the
dimensionless flux at `times`. None sees the true flux, the true speed or the noise level.
"""
