"""What `gpufilt doctor` finds out: what is installed, whether the kernels are right, and how fast. Not public."""
