"""What is wrong in the host's configuration, and the fix."""
