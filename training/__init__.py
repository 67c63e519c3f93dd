"""Remakes the weights of the learned stages from seeded synthetic scenes. See docs/training.md."""
